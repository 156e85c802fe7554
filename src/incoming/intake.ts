// The intake of new mail: incproc, the pick file, then the rules. A POP3 login, an IMAP session and `mhctl rules --inc`
// all run it. Whatever fails here, the mail that is in the folders is still served.
import { describeProblem, type Problem } from '../config/problem.ts';
import type { Profile } from '../config/profile.ts';
import { ensureDirectory } from '../mh/folder.ts';
import { OVERWRITERS, waitForMh } from '../mh/overwriters.ts';
import { startJob } from '../mh/run/job.ts';
import { lockState } from '../mh/state.ts';
import { hasRules } from '../rules/presence.ts';
import { openFolder } from '../store/index.ts';
import { errorMessage } from '../system/errors.ts';
import type { Log } from '../system/log.ts';
import { SharedRun } from '../system/shared-run.ts';
import { type IncPlan, planInc, runIncproc } from './incproc.ts';
import { readPickFile } from './pick-file.ts';
import { applyPickRules } from './sorting.ts';

/** Whose mail it is. The password answers incprompt. */
export interface Recipient {
  profile: Profile;
  password?: string;
  log: Log;
  /** Runs between inc and the pick file. */
  beforeSorting?(): Promise<void>;
}

const runs = new SharedRun();
/** An inc that has outlived its timeout and is still at work. The sort lock is held until it ends. */
let overdueInc: Promise<void> | undefined;

/**
 * Callers who come during a run share the next one, since this one may have looked before their mail came. Rejects
 * only with the error of an incproc that does not exist.
 */
export function takeInMail(recipient: Recipient): Promise<void> {
  return runs.run(() => runOnce(recipient));
}

/**
 * The id of the inbox's message that an overdue inc may still be writing, as of the last refresh. There is one only
 * where the file system cannot tell whether a file is open.
 */
export function unfinishedId(profile: Profile): number | undefined {
  const inbox = openFolder(profile, profile.settings.inbox);
  return overdueInc && !inbox.survey.seesWriters ? inbox.snapshot.column('id').at(-1) : undefined;
}

async function runOnce(recipient: Recipient): Promise<void> {
  const { profile, log } = recipient;
  if (overdueInc) return;
  const plan = planInc(profile);
  const problems: Problem[] = [];
  const pickRules = readPickFile(profile, problems);
  for (const problem of problems.slice(0, 20)) log.warn('pick rule skipped', { reason: describeProblem(problem) });
  const hasRulesFile = hasRules(profile);
  if (!plan && pickRules.length === 0 && !hasRulesFile) return;

  try {
    const inbox = openFolder(profile, profile.settings.inbox, log);
    // On a terminal, MH would ask whether to create it, and wait.
    await ensureDirectory(profile, inbox.directory);
    const waitMs = (profile.settings.incTimeout || Number.POSITIVE_INFINITY) * 1000;
    const lock = await lockState(profile, 'sort', waitMs);
    try {
      // The first look at a large inbox must not count against inc-timeout.
      if (!inbox.isTracked) await inbox.refresh({ quick: true });
      const incStarted = plan && Date.now();
      // An inc goes on when its worker is killed, and a second one would write over its messages.
      if (plan?.command.file !== undefined) await waitForMh(OVERWRITERS, inbox.directory, waitMs);
      if (plan) await runInc(recipient, plan);
      await recipient.beforeSorting?.();
      if (pickRules.length > 0) await applyPickRules(profile, pickRules, () => unfinishedId(profile), log);
      // Until inc has written the sequences, its mail looks as if it had been read.
      if (hasRulesFile && !overdueInc) {
        await (await import('../rules/at-login.ts')).applyRules(profile, log, incStarted);
      }
    } finally {
      void Promise.resolve(overdueInc).then(lock.release);
    }
  } catch (error) {
    log.warn('new mail was not incorporated and sorted', { reason: errorMessage(error) });
  }
}

/** Resolves when incproc has finished or fallen silent. */
async function runInc({ profile, password, log }: Recipient, plan: IncPlan): Promise<void> {
  const { incprompt: pattern, incTimeout: seconds } = profile.settings;
  const prompt = pattern === undefined || password === undefined ? undefined : { pattern, answer: password };
  const job = startJob(seconds, async (alive) => {
    await runIncproc(profile, plan, { log, prompt, alive }).catch((error) =>
      log.warn('incproc failed', { reason: errorMessage(error) }),
    );
    return true;
  });
  if (await job.inTime) return;
  log.warn('command is silent; moving on while it runs', { command: plan.command.file ?? 'built-in inc', seconds });
  overdueInc = job.done.then(() => {
    overdueInc = undefined;
  });
}
