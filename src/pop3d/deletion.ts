// What QUIT does with the messages that a client deleted.
import type { Profile } from '../config/profile.ts';
import type { Catalog, Listing } from '../mh/index/catalog.ts';
import type { IndexEntry } from '../mh/index/entry.ts';
import { isStillThere, markPopped } from '../mh/index/popped.ts';
import { findRmmproc, startRemoval } from '../mh/run/rmmproc.ts';
import { errorMessage } from '../system/errors.ts';
import type { Log } from '../system/log.ts';
import { servedDirectories } from './offer.ts';

/** Resolves once the deletion is on disk and rmmproc has finished or fallen silent. */
export async function commitDeletion(profile: Profile, catalog: Catalog, deleted: Listing, log: Log): Promise<void> {
  for (const entry of deleted) if (!isStillThere(entry)) catalog.suspect(entry);
  const directories = servedDirectories(profile);
  const listings = await catalog.list(profile, directories, log);

  // A message is found by its UID, under whatever number it has now. One that has left its folder is let be.
  const folders = directories
    .map((directory, index) => ({ directory, messages: findAgain(deleted, directory, listings[index]) }))
    .filter(({ messages }) => messages.length > 0);
  for (const { directory, messages } of folders) await markPopped(profile, directory, messages);

  const command = findRmmproc(profile);
  if (!command) return;
  for (const { directory, messages } of folders) {
    const job = startRemoval(profile, command, directory, messages, log);
    const failure = await job.inTime;
    if (failure) throw new Error(`rmmproc failed: ${failure}`);
    if (failure !== undefined) continue;
    log.warn('rmmproc is silent; moving on while it runs', { seconds: profile.settings.rmmTimeout });
    void job.done.catch(errorMessage).then((reason) => reason && log.error('rmmproc failed', { reason }));
  }
}

function findAgain(deleted: Listing, directory: string, listing: Listing): IndexEntry[] {
  const here = deleted.filter((entry) => entry.directory === directory);
  const found = new Map<string, IndexEntry | undefined>(here.map(({ uid }) => [uid, undefined]));
  if (found.size > 0) for (const entry of listing) if (found.has(entry.uid)) found.set(entry.uid, entry);
  return [...found.values()].filter((entry) => entry !== undefined);
}
