import { expect, test } from 'vitest';
import { findInNetrc } from '../../src/mh/netrc.ts';
import { Home } from '../support/home.js';

function find(text, host, login, mode = 0o600) {
  const home = new Home();
  home.write('.netrc', text, mode);
  return findInNetrc(home.profile(), host, login);
}

const NETRC = `# machine pop.example.org login commented password out
machine ftp.example.org login anonymous
macdef init
machine pop.example.org login inside password macro

machine POP.example.org port 995
  login ann password first
machine pop.example.org login bob account x password second
default login guest password any
`;

test.each([
  ['pop.example.org', undefined, { login: 'ann', password: 'first' }],
  ['pop.example.org', 'bob', { login: 'bob', password: 'second' }],
  ['pop.example.org', 'carol', undefined],
  ['other.example.org', undefined, { login: 'guest', password: 'any' }],
])('%s as %s', (host, login, entry) => {
  expect(find(NETRC, host, login)).toEqual(entry);
});

test.each([
  [String.raw`"two \"quoted\" words"`, 'two "quoted" words'],
  [`it's#"odd`, `it's#"odd`],
  ['a,b', 'a,b'],
  ['default', 'default'],
  ['""', ''],
  ['pässword', 'pässword'],
])('the password %s', (written, password) => {
  expect(find(`machine h password ${written} login a\r\n`, 'h')).toEqual({ login: 'a', password });
});

test('a file that others can read gives a login but no password', () => {
  expect(find(NETRC, 'ftp.example.org', undefined, 0o644)).toEqual({ login: 'anonymous' });
  expect(() => find(NETRC, 'pop.example.org', undefined, 0o640)).toThrow('chmod 600');
});

test('with no file there is no entry', () => {
  expect(findInNetrc(new Home().profile(), 'pop.example.org')).toBeUndefined();
});
