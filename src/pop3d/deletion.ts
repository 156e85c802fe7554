// What QUIT does with the messages that a client deleted.
import type { Profile } from '../config/profile.ts';
import type { Catalog, Listing } from '../mh/index/catalog.ts';
import type { IndexEntry } from '../mh/index/entry.ts';
import { isStillThere, markPopped } from '../mh/index/popped.ts';
import { findRmmproc, startRemoval } from '../mh/run/rmmproc.ts';
import { errorCode, errorMessage } from '../system/errors.ts';
import type { Log } from '../system/log.ts';
import { servedDirectories } from './offer.ts';

const MAX_TRIES = 5;

/** Resolves once the deletion is on disk and rmmproc has finished or fallen silent. */
export async function commitDeletion(profile: Profile, catalog: Catalog, deleted: Listing, log: Log): Promise<void> {
  let pending = deleted;
  for (let tries = 0; pending.length > 0; tries++) {
    if (tries === MAX_TRIES) throw new Error('another program keeps renumbering them');
    pending = await commitOnce(profile, catalog, pending, log);
  }
}

/** Gives the messages that were renumbered while it waited for a lock, and so are still to be deleted. */
async function commitOnce(profile: Profile, catalog: Catalog, deleted: Listing, log: Log): Promise<Listing> {
  for (const entry of deleted) if (!isStillThere(entry)) catalog.suspect(entry);
  const directories = servedDirectories(profile);
  const listings = await catalog.list(profile, directories, log);

  // A message is found under whatever number it has now. One that has left its folder is let be.
  const folders = directories
    .map((directory, index) => ({ directory, messages: findAgain(deleted, directory, listings[index]) }))
    .filter(({ messages }) => messages.length > 0);
  const displaced = new Set<IndexEntry>();
  let noRoom: unknown;
  for (const { directory, messages } of folders) {
    try {
      for (const entry of await markPopped(profile, directory, messages)) displaced.add(entry);
    } catch (error) {
      // To remove mail is how a user makes room, and a message that is gone needs no mark.
      if (errorCode(error) !== 'ENOSPC' && errorCode(error) !== 'EDQUOT') throw error;
      noRoom = error;
    }
  }

  for (const { directory, messages } of folders) {
    const inPlace = messages.filter((entry) => !displaced.has(entry));
    if (inPlace.length > 0) await remove(profile, directory, inPlace, log);
  }
  if (noRoom && folders.some(({ messages }) => messages.some(isStillThere))) throw noRoom;
  return [...displaced];
}

async function remove(profile: Profile, directory: string, messages: Listing, log: Log): Promise<void> {
  const command = findRmmproc(profile);
  if (!command) return;
  const job = startRemoval(profile, command, directory, messages, log);
  const failure = await job.inTime;
  if (failure) throw new Error(`rmmproc failed: ${failure}`);
  if (failure !== undefined) return;
  log.warn('rmmproc is silent; moving on while it runs', { seconds: profile.settings.rmmTimeout });
  void job.done.catch(errorMessage).then((reason) => reason && log.error('rmmproc failed', { reason }));
}

/** By UID and inode: the same mail delivered anew takes the UID of a copy that has gone, and nobody deleted it. */
function findAgain(deleted: Listing, directory: string, listing: Listing): IndexEntry[] {
  const here = deleted.filter((entry) => entry.directory === directory);
  const found = new Map<string, IndexEntry | undefined>(here.map(({ uid }) => [uid, undefined]));
  if (found.size > 0) for (const entry of listing) if (found.has(entry.uid)) found.set(entry.uid, entry);
  return here.flatMap(({ uid, ino }) => {
    const entry = found.get(uid);
    return entry?.ino === ino ? [entry] : [];
  });
}
