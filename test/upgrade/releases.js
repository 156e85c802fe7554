// The earlier releases, each with the scenarios that it can write. A scenario has:
// - `write(site, bin)`, which uses the old programs in `bin`, and gives what they answered;
// - `directory`, the part of the home in which they left their state;
// - `check(site, answers, { isCopy })`, which goes on with this version, and `claim`, which says what that shows.
import { BEFORE_STORE, FIRST_STORE } from '../support/old-release.js';
import drafts from './scenarios/drafts.js';
import imap from './scenarios/imap.js';
import passwords from './scenarios/passwords.js';
import pop3 from './scenarios/pop3.js';
import rules from './scenarios/rules.js';
import sending from './scenarios/sending.js';

const SCENARIOS = {
  [BEFORE_STORE]: { passwords, pop3, rules, drafts },
  [FIRST_STORE]: { passwords, pop3, rules, drafts, imap, sending },
};

export const CASES = Object.entries(SCENARIOS).flatMap(([commit, scenarios]) =>
  Object.entries(scenarios).map(([name, scenario]) => ({ commit, name: `${commit.slice(0, 7)}/${name}`, scenario })),
);
