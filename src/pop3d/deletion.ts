// What QUIT does with the messages that a client deleted.
import type { Profile } from '../config/profile.ts';
import { startJob } from '../mh/run/job.ts';
import { Flag, type Flags, findRemover, type Message } from '../store/index.ts';
import { errorMessage, isNoRoom } from '../system/errors.ts';
import { groupBy } from '../system/group-by.ts';
import type { Log } from '../system/log.ts';
import type { Offered } from './offer.ts';

const asDeleted = ({ flags, keywords }: Flags): Flags => ({
  flags: flags | Flag.seen | Flag.inPopped | Flag.popDeleted,
  keywords,
});

const messagesOf = (group: readonly Offered[]): Message[] => group.map(({ message }) => message);

/** Resolves once the deletion is on disk and rmmproc has finished or fallen silent. */
export async function commitDeletion(profile: Profile, deleted: readonly Offered[], log: Log): Promise<void> {
  const { rmmproc, rmmTimeout } = profile.settings;
  const groups = groupBy(deleted, ({ folder }) => folder);
  let noRoom: unknown;
  for (const [folder, group] of groups) {
    await folder.setFlags(messagesOf(group), asDeleted, { makeCurrent: true }).catch((error) => {
      // To remove mail is how a user makes room, and a message that is gone needs no mark.
      if (!isNoRoom(error)) throw error;
      noRoom = error;
    });
  }

  for (const [folder, group] of groups) {
    if (rmmproc === undefined) break;
    const remover = findRemover(profile, log);
    const job = startJob(rmmTimeout, (alive) => folder.remove(messagesOf(group), remover, { alive }));
    if (await job.inTime) continue;
    log.warn('rmmproc is silent; moving on while it runs', { seconds: rmmTimeout });
    job.done.catch((error) => log.error('rmmproc failed', { reason: errorMessage(error) }));
  }
  if (noRoom && deleted.some(({ folder, message }) => folder.isInPlace(message))) throw noRoom;
}
