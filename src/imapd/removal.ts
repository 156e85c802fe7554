// Removes mail for EXPUNGE and DELETE as the user's rmm would.
import { ImapError } from '../imap/index.ts';
import { startJob } from '../mh/run/job.ts';
import { Flag, type Folder, type Message, type Remover, remove, rmmRemover } from '../store/index.ts';
import { errorMessage } from '../system/errors.ts';
import type { Log } from '../system/log.ts';
import { Mutex } from '../system/mutex.ts';
import { isFull, keepReserve, spendReserve } from './reserve.ts';

/** A second rmmproc would get numbers that the first is about to free. */
const turns = new WeakMap<Folder, Mutex>();

/** Removes those of the messages that still have \Deleted. */
export function expunge(folder: Folder, messages: readonly Message[], log: Log): Promise<void> {
  const confirm = (message: Message): boolean => ((folder.current(message)?.flags ?? 0) & Flag.deleted) !== 0;
  return runRemoval(folder, log, async (remover, alive) => {
    const left = (await remove(folder, messages, remover, { confirm, alive })).filter(confirm);
    if (left.length > 0) throw new ImapError(`${left.length} of the messages were not removed`, 'UNAVAILABLE');
  });
}

/** An rmmproc that is silent for rmm-timeout goes on by itself, and the client is told that it has not finished. */
export async function runRemoval(
  folder: Folder,
  log: Log,
  work: (remover: Remover, alive: () => void) => Promise<void>,
): Promise<void> {
  const { profile } = folder;
  let remover = rmmRemover(profile, log);
  if (isFull(folder.directory)) {
    spendReserve(profile);
    // A backup would take the very room that the user is trying to make.
    if ('unlink' in remover) remover = { unlink: true };
  }
  const turn = turns.get(folder) ?? new Mutex();
  turns.set(folder, turn);
  const seconds = 'unlink' in remover ? 0 : profile.settings.rmmTimeout;
  const job = startJob(seconds, (alive) => turn.run(() => work(remover, alive)).then(() => true));
  if (await job.inTime) return keepReserve(profile);
  log.warn('rmmproc is silent; moving on while it runs', { seconds });
  job.done.catch((error) => log.error('rmmproc failed', { reason: errorMessage(error) }));
  throw new ImapError('rmmproc has not finished; the messages go when it does', 'INUSE');
}
