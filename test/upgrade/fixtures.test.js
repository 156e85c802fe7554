// This version goes on with what earlier releases wrote into fixtures/. It needs no history.
import { expect, test } from 'vitest';
import { Site } from '../support/servers.js';
import { loadFixture } from './fixture.js';
import { CASES } from './releases.js';
import { headings } from './state-files.js';

for (const { name, scenario } of CASES) {
  test(`${name}: ${scenario.claim}`, async () => {
    const site = new Site();
    await scenario.check(site, loadFixture(name, site.home), { isCopy: true });
  });
}

test.each([
  ['c9bad80/pop3', /^inbox\..*\.index$/, /^mhpopd-index 1 /],
  ['c9bad80/pop3', /^inbox\..*\.deleted$/, /^mhpopd-deleted 1$/],
  ['c9bad80/rules', /^rules\.ledger$/, /^mhpopd-rules 1$/],
  ['7331d94/pop3', /^inbox\..*\.record$/, /^mhpopd-record 1$/],
  ['7331d94/rules', /^rules\.ledger$/, /^mhpopd-rules 2$/],
])('%s has a file %s in its old format', (name, file, heading) => {
  const { home } = new Site();
  loadFixture(name, home);
  expect(headings(home, file)).toEqual([expect.stringMatching(heading)]);
});
