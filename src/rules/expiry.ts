// Removes expired messages as rmm would.
import { startJob } from '../mh/run/job.ts';
import { type Folder, findRemover, type Message, type Store } from '../store/index.ts';
import { errorMessage } from '../system/errors.ts';
import type { ActionLog } from './actions.ts';

export interface Expired {
  message: Message;
  /** For the log. */
  name: string;
  line: number | undefined;
}

/** Folders in which an rmmproc is running, perhaps since an earlier run. It is not started a second time. */
class BusyFolders extends Set<Folder> {}

/** Resolves when they are removed, or when the rmmproc has fallen silent. */
export async function removeExpired(
  store: Store,
  folder: Folder,
  expired: Expired[],
  actions: ActionLog,
  waitMs: number,
): Promise<void> {
  const busy = store.shared(BusyFolders);
  if (busy.has(folder)) return;
  busy.add(folder);
  const { profile, log } = store;
  const messages = expired.map(({ message }) => message);
  // The rules have judged it by its flags, and those must still be known and the same.
  const confirm = (message: Message): boolean =>
    folder.whyUnsure === undefined && folder.current(message)?.flags === message.flags;
  await startJob(profile.settings.rmmTimeout, async (alive) => {
    let reason = 'the rmmproc did not remove it, or it has changed';
    try {
      await folder.remove(messages, findRemover(profile, log), { alive, waitMs, confirm });
    } catch (error) {
      reason = errorMessage(error);
    }
    busy.delete(folder);
    const kept: Expired[] = [];
    for (const each of expired) {
      if (folder.isInPlace(each.message)) kept.push(each);
      else actions.done(each.name, 'expired', each.line);
    }
    if (kept.length > 0) {
      const which = kept.length === 1 ? kept[0].name : `${kept[0].name} and ${kept.length - 1} more`;
      actions.failed(which, `not expired: ${reason}`, kept[0].line);
    }
    actions.flush();
  }).inTime;
}
