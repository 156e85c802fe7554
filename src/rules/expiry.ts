// Removes expired messages as rmm would.
import type { Profile } from '../config/profile.ts';
import { command } from '../config/value-types.ts';
import type { IndexEntry } from '../mh/index/entry.ts';
import { isStillThere } from '../mh/index/popped.ts';
import type { Command } from '../mh/run/find-command.ts';
import { findRmmproc, startRemoval } from '../mh/run/rmmproc.ts';
import { errorMessage } from '../system/errors.ts';
import { groupBy } from '../system/group-by.ts';
import type { Log } from '../system/log.ts';
import type { ActionLog } from './actions.ts';

export interface Expired {
  entry: IndexEntry;
  /** For the log. */
  name: string;
  line: number | undefined;
}

/** Folders in which an earlier run left an rmmproc running. It is not started a second time. */
const stillRunning = new Set<string>();

function chooseCommand(profile: Profile): Command {
  // An empty rmmproc in our own file keeps the mail that clients delete, and rmm would still use the MH profile's.
  const theirs = profile.mhEntries.get('rmmproc');
  const rmmproc = profile.settings.rmmproc ?? (theirs ? command.parse(theirs) : undefined);
  const found = findRmmproc({ ...profile, settings: { ...profile.settings, rmmproc } });
  return found ?? { name: 'rmm', file: undefined, args: [] };
}

export async function removeExpired(
  profile: Profile,
  expired: readonly Expired[],
  actions: ActionLog,
  log: Log,
): Promise<void> {
  for (const [directory, group] of groupBy(expired, ({ entry }) => entry.directory)) {
    if (stillRunning.has(directory)) continue;
    const report = (failure: string): void => {
      stillRunning.delete(directory);
      const kept = group.filter(({ entry }) => isStillThere(entry));
      const isKept = new Set(kept);
      for (const each of group) if (!isKept.has(each)) actions.done(each.name, 'expired', each.line);
      if (kept.length > 0) {
        const which = kept.length === 1 ? kept[0].name : `${kept[0].name} and ${kept.length - 1} more`;
        actions.failed(which, `not expired: ${failure || 'the rmmproc did not remove it'}`, kept[0].line);
      }
      actions.flush();
    };
    stillRunning.add(directory);
    try {
      const entries = group.map(({ entry }) => entry).sort((a, b) => a.number - b.number);
      const job = startRemoval(profile, chooseCommand(profile), directory, entries, log);
      const failure = await job.inTime;
      if (failure !== undefined) report(failure);
      else {
        void job.done
          .then(report, (error) => report(errorMessage(error)))
          .catch((error) => log.warn('cannot tell what expired', { reason: errorMessage(error) }));
      }
    } catch (error) {
      report(errorMessage(error));
    }
  }
}
