// Removes expired messages as rmm would.
import { startJob } from '../mh/run/job.ts';
import { type Folder, isInPlace, type Message, remove, rmmRemover } from '../store/index.ts';
import { errorMessage } from '../system/errors.ts';
import type { Log } from '../system/log.ts';
import type { ActionLog } from './actions.ts';

export interface Expired {
  message: Message;
  /** For the log. */
  name: string;
  line: number | undefined;
}

/** Folders in which an rmmproc is running, perhaps since an earlier run. It is not started a second time. */
const busy = new Set<Folder>();

/** Resolves when they are removed, or when the rmmproc has fallen silent. */
export async function removeExpired(folder: Folder, expired: Expired[], actions: ActionLog, log: Log): Promise<void> {
  if (busy.has(folder)) return;
  busy.add(folder);
  const { profile } = folder;
  const messages = expired.map(({ message }) => message);
  await startJob(profile.settings.rmmTimeout, async (alive) => {
    let reason = 'the rmmproc did not remove it';
    try {
      await remove(folder, messages, rmmRemover(profile, log), { alive });
    } catch (error) {
      reason = errorMessage(error);
    }
    busy.delete(folder);
    const kept: Expired[] = [];
    for (const each of expired) {
      if (isInPlace(folder, each.message)) kept.push(each);
      else actions.done(each.name, 'expired', each.line);
    }
    if (kept.length > 0) {
      const which = kept.length === 1 ? kept[0].name : `${kept[0].name} and ${kept.length - 1} more`;
      actions.failed(which, `not expired: ${reason}`, kept[0].line);
    }
    actions.flush();
  }).inTime;
}
