// scripts/upgrade-fixtures.js runs this. The scenarios need the test runner, which cleans up after them.
import { test } from 'vitest';
import { buildOldRelease } from '../support/old-release.js';
import { Site } from '../support/servers.js';
import { saveFixture } from './fixture.js';
import { CASES } from './releases.js';

for (const { commit, name, scenario } of CASES) {
  test(name, async () => {
    const site = new Site();
    const answers = await scenario.write(site, buildOldRelease(commit));
    saveFixture(name, site.home, scenario.directory, answers);
  }, 180_000);
}
