// Removes mail for EXPUNGE and DELETE as the user's rmm would.
import { ImapError } from '../imap/index.ts';
import { startJob } from '../mh/run/job.ts';
import { Flag, type Folder, findRemover, type Message, type Remover, type Store } from '../store/index.ts';
import { errorMessage } from '../system/errors.ts';
import { Mutex } from '../system/mutex.ts';
import { isFull, keepReserve, spendReserve } from './reserve.ts';

/** Removals from one folder take turns, or a second rmmproc would get messages that the first is about to take. */
class Turns extends WeakMap<Folder, Mutex> {}

/** Removes those of the messages that still have \Deleted. */
export function expunge(store: Store, folder: Folder, messages: readonly Message[]): Promise<void> {
  const confirm = (message: Message): boolean => ((folder.current(message)?.flags ?? 0) & Flag.deleted) !== 0;
  return runRemoval(store, folder, async (remover, alive) => {
    const left = (await folder.remove(messages, remover, { confirm, alive })).filter(confirm);
    if (left.length > 0) throw new ImapError(`${left.length} of the messages were not removed`, 'UNAVAILABLE');
  });
}

/** An rmmproc that is silent for rmm-timeout goes on by itself, and the client is told that it has not finished. */
export async function runRemoval(
  store: Store,
  folder: Folder,
  work: (remover: Remover, alive: () => void) => Promise<void>,
): Promise<void> {
  const { profile, log } = store;
  let remover = findRemover(profile, log);
  if (isFull(folder.directory)) {
    spendReserve(profile);
    // A backup would take the very room that the user is trying to make.
    if ('unlink' in remover) remover = { unlink: true };
  }
  const turns = store.shared(Turns);
  const turn = turns.get(folder) ?? new Mutex();
  turns.set(folder, turn);
  const seconds = 'unlink' in remover ? 0 : profile.settings.rmmTimeout;
  const job = startJob(seconds, (alive) => turn.run(() => work(remover, alive)).then(() => true));
  if (await job.inTime) return keepReserve(profile);
  log.warn('rmmproc is silent; moving on while it runs', { seconds });
  job.done.catch((error) => log.error('rmmproc failed', { reason: errorMessage(error) }));
  throw new ImapError('rmmproc has not finished; the messages go when it does', 'INUSE');
}
