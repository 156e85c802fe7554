// Real nmh commands and real clients work on the same folders, by a seed and not by a list of cases. The commands run
// under their own names and under links, and are stopped at any of their calls or left at a prompt. A model says which
// messages and flags must exist after each round.
import { testWith } from '../support/programs.js';
import { World } from './desk/world.js';
import { Random } from './random.js';
import { LONG, report, scale } from './scale.js';

const OPERATIONS = Number(process.env.DESK_OPERATIONS ?? scale(130, 2500));
/** The pause lets the desk renumber the folder after the script has got its numbers. */
const SCRIPT = 'sleep 0.03; refile -normmproc +trash "$@"';

const DESKS = {
  'that /proc shows': { rc: 'incproc: builtin\nrmmproc: builtin' },
  'that /proc hides': { isBlind: true, rc: 'incproc: builtin\nrmmproc: builtin -unlink' },
  "that /proc hides, with nmh's inc and an rmmproc script": { isBlind: true, script: SCRIPT },
  "that /proc hides, with private sequences and nmh's rmm": {
    isBlind: true,
    profile: 'mh-sequences:\n',
    rc: 'rmmproc: rmm',
  },
};

for (const [name, options] of Object.entries(DESKS)) {
  testWith('nmh', 'root', { 'g++': 'gcc' })(
    `beside a desk ${name}, no message or flag is lost and nobody waits`,
    async () => {
      const world = await World.create(new Random(name), options);
      while (world.counts.operations < OPERATIONS) {
        await world.playRound().catch((error) => {
          error.message += `\nafter ${world.counts.operations} operations, in ${world.lastRound}\nbefore:\n${world.before}\nnow:\n${world.describe()}`;
          throw error;
        });
      }
      const log = ['mhpopd', 'mhsmtpd', 'mhimapd'].map((server) => world.site[server].log).join('');
      report(`A desk ${name}`, [{ ...world.counts, 'filed again': log.split('is filed again').length - 1 }]);
    },
    LONG,
  );
}
