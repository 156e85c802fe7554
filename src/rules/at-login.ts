// The rules as a login runs them. Nothing here fails a login, and none waits for the network.
import type { Profile } from '../config/profile.ts';
import { errorMessage } from '../system/errors.ts';
import type { Log } from '../system/log.ts';
import { SharedRun } from '../system/shared-run.ts';
import { ActionLog } from './actions.ts';
import { applyRuleSet } from './engine.ts';
import { rulesPath } from './presence.ts';
import { sendWaiting } from './redirect.ts';
import { describeErrors, readRules } from './rules-file.ts';

const MAX_WARNINGS = 20;

const sending = new SharedRun();
/** Logins that come during the sending share one more round of it, with the latest one's rules and settings. */
let sendLatest: () => Promise<unknown>;

/** The caller holds the sort lock. `incStarted` is when the inc before began, if there was one. It never rejects. */
export async function applyRules(profile: Profile, log: Log, incStarted?: number): Promise<void> {
  try {
    const file = readRules(profile, rulesPath(profile));
    const { rules } = file;
    for (const reason of describeErrors(file)) log.warn('no rule was applied', { reason });
    if (!rules) return;
    let warnings = 0;
    const actions = new ActionLog(rules.logfile, {
      done: (action) => log.debug('rule applied', { action }),
      failed: (reason) => void (++warnings <= MAX_WARNINGS && log.warn('rule failed', { reason })),
    });
    await applyRuleSet({ profile, rules, incStarted, actions, log });
    sendLatest = () => sendWaiting(profile, rules, actions);
    sending
      .run(async () => void (await sendLatest()))
      .catch((error) => log.warn('mail was not redirected', { reason: errorMessage(error) }));
  } catch (error) {
    log.warn('the rules were not all applied', { reason: errorMessage(error) });
  }
}
