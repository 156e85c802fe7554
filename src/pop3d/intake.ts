// What a login does before it lists: incproc, the pick file, then the rules. Whatever fails here, the mail that is in
// the folders is still served.
import { describeProblem, type Problem } from '../config/problem.ts';
import type { Session } from '../daemon/worker/worker.ts';
import { ensureDirectory, folderPath } from '../mh/folder.ts';
import type { Catalog, Listing } from '../mh/index/catalog.ts';
import { OVERWRITERS, outwait } from '../mh/overwriters.ts';
import { describeFailure, runCommand } from '../mh/run/run-command.ts';
import { lockState } from '../mh/state.ts';
import { hasRules } from '../rules/presence.ts';
import { errorMessage } from '../system/errors.ts';
import { SharedRun } from '../system/shared-run.ts';
import { type IncPlan, incSucceeded, isMhInc, planInc } from './incproc.ts';
import { watchOutsideInc } from './outside-inc.ts';
import { readPickFile } from './pick-file.ts';
import { tellOfQuestion } from './question-notice.ts';
import { applyPickRules } from './sorting.ts';

export class Intake {
  private readonly catalog: Catalog;
  private readonly runs = new SharedRun();
  /** An inc that outlived its timeout is still at work, and holds the sort lock. */
  incIsOverdue = false;

  constructor(catalog: Catalog) {
    this.catalog = catalog;
  }

  /**
   * Logins that come during a run share the next one, since this one may have looked before their mail came.
   * Rejects only with the ConfigError of an incproc that does not exist.
   */
  run(session: Session): Promise<void> {
    return this.runs.run(() => this.runOnce(session));
  }

  private async runOnce(session: Session): Promise<void> {
    const { profile, log } = session;
    if (this.incIsOverdue) return;
    const inc = planInc(profile);
    const problems: Problem[] = [];
    const pickRules = readPickFile(profile, problems);
    for (const problem of problems.slice(0, 20)) log.warn('pick rule skipped', { reason: describeProblem(problem) });
    const hasRulesFile = hasRules(profile);
    if (!inc && pickRules.length === 0 && !hasRulesFile) return;

    try {
      const inbox = folderPath(profile, profile.settings.inbox);
      // On a terminal, MH would ask whether to create it, and wait.
      await ensureDirectory(profile, inbox);
      const lock = await lockState(profile, 'sort', (profile.settings.incTimeout || Number.POSITIVE_INFINITY) * 1000);
      let incDone: Promise<void> | undefined;
      try {
        const incStarted = inc && Date.now();
        if (inc) ({ done: incDone } = await this.incorporate(session, inc));
        const snapshot = async (): Promise<Listing> =>
          this.withoutUnfinished(await this.catalog.scan(profile, inbox, log), inbox);
        if (pickRules.length > 0) await applyPickRules(profile, pickRules, snapshot, log);
        // Until inc has written the sequences, its mail looks as if it had been read.
        if (hasRulesFile && !this.incIsOverdue) {
          await (await import('../rules/at-login.ts')).applyRules(profile, log, incStarted);
        }
      } finally {
        if (this.incIsOverdue) void incDone?.then(lock.release);
        else lock.release();
      }
    } catch (error) {
      log.warn('new mail was not incorporated and sorted', { reason: errorMessage(error) });
    }
  }

  /** Resolves when inc has finished or fallen silent. */
  private async incorporate({ profile, password, log }: Session, inc: IncPlan): Promise<{ done: Promise<void> }> {
    const { incprompt, incTimeout } = profile.settings;
    const prompt =
      incprompt === undefined || password === undefined ? undefined : { pattern: incprompt, answer: password };
    const isGuarded = isMhInc(inc);
    let finish: ReturnType<typeof watchOutsideInc> | undefined;
    if (inc.file !== undefined) {
      const inbox = folderPath(profile, profile.settings.inbox);
      // An inc goes on when its worker is killed, and a second one would write over its messages.
      await outwait(OVERWRITERS, inbox, (incTimeout || Number.POSITIVE_INFINITY) * 1000);
      if (!isGuarded) finish = watchOutsideInc(inbox, inc.name === 'inc' ? inc.maildrop : undefined);
    }
    const options = { timeoutSeconds: incTimeout, log, prompt };
    const job = isGuarded
      ? (await import('./guarded-inc.ts')).runGuardedInc(profile, inc, options)
      : runCommand(profile, inc, inc.args, options);
    this.incIsOverdue = (await job.inTime) === undefined;
    const done = job.done.then(async (outcome) => {
      await finish?.(outcome).catch((error) =>
        log.warn('new mail may not be on disk', { reason: errorMessage(error) }),
      );
      this.incIsOverdue = false;
      if (!incSucceeded(outcome)) log.warn('incproc failed', { reason: describeFailure(outcome) });
      await tellOfQuestion(profile, outcome, log);
    });
    if (!this.incIsOverdue) await done;
    return { done };
  }

  /** Where the file system cannot tell whether a file is still open, an overdue inc's newest one is held back. */
  withoutUnfinished(listing: Listing, inbox: string): Listing {
    const newest = this.incIsOverdue ? listing.findLast((entry) => entry.directory === inbox) : undefined;
    return newest?.maybeUnfinished ? listing.filter((entry) => entry !== newest) : listing;
  }
}
