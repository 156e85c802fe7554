// This version goes on with the very files that an earlier release has just written.
import { buildOldRelease, inHistory } from '../support/old-release.js';
import { testWith } from '../support/programs.js';
import { Site } from '../support/servers.js';
import { CASES } from './releases.js';

for (const { commit, name, scenario } of CASES) {
  testWith('git', await inHistory(commit))(
    `${name}: ${scenario.claim}`,
    async () => {
      const site = new Site();
      const answers = await scenario.write(site, buildOldRelease(commit));
      // Otherwise a client would go to the old server's port.
      for (const program of ['mhpopd', 'mhsmtpd', 'mhimapd']) delete site[program];
      await scenario.check(site, answers, { isCopy: false });
    },
    180_000,
  );
}
