import fc from 'fast-check';
import { expect, test } from 'vitest';
import { parseAddressList } from '../../src/message/address-list.ts';
import { forAll } from '../support/property.js';

const show = (entry) =>
  entry.members ? { [entry.name]: entry.members.map(show) } : `${entry.name}|${entry.localPart}|${entry.domain}`;

test.each([
  ['Joe Q. Public <joe@example.org>', ['Joe Q. Public|joe|example.org']],
  ['"Doe, J" <"j d"@example.org>, ,k@[127.0.0.1]', ['Doe, J|j d|example.org', '|k|[127.0.0.1]']],
  ['Pete(a \\) (nested) one) <pete(b)@ example . org(c)>', ['Pete|pete|example.org']],
  ['ann@example.org (Ann, A)', ['Ann, A|ann|example.org']],
  ['a..b.@example.org', ['|a..b.|example.org']],
  ['root (Cron), Two Words', ['Cron|root|', 'Two Words||']],
  ['g: a@example.org, b@example.org; c@example.org', [{ g: ['|a|example.org', '|b|example.org'] }, '|c|example.org']],
  ['open: a@example.org', [{ open: ['|a|example.org'] }]],
  ['<no address:;@x>, b@example.org', ['|no|', '|b|example.org']],
  ['a@example.org junk; b@example.org', ['|a|example.org', '|b|example.org']],
  ['Ann <ann@example.org', ['Ann|ann|example.org']],
  [' (nobody) ', []],
])('%s', (value, expected) => {
  expect(parseAddressList(value, 10).map(show)).toEqual(expected);
});

test('a route and the entry as written are kept', () => {
  const [, { members }] = parseAddressList('x@y, g: (c) "A" <@a,@b:ann@example.org> (d);', 10);
  expect(members).toMatchObject([{ route: '@a,@b', written: '(c) "A" <@a,@b:ann@example.org> (d)' }]);
});

test('any quoted name and local part come back', () => {
  const quote = (text) => `"${text.replace(/["\\]/g, '\\$&')}"`;
  forAll(fc.array(fc.tuple(fc.string(), fc.string())), (entries) => {
    const value = entries.map(([name, local]) => `${quote(name)} <${quote(local)}@example.org>`).join(', ');
    expect(parseAddressList(value, 100).map(({ name, localPart }) => [name, localPart])).toEqual(entries);
  });
});
