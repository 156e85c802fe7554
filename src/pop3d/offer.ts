// The messages that a login is offered: those of my-folders, less those that a client has deleted.
import type { Profile } from '../config/profile.ts';
import { folderPath } from '../mh/folder.ts';
import { type Catalog, type Listing, sameItems } from '../mh/index/catalog.ts';
import { changeDeletedUids, POPPED, readDeletedUids, recordVersion } from '../mh/index/popped.ts';
import { LockTimeout } from '../mh/lock.ts';
import { NumberSet } from '../mh/number-set.ts';
import { readSequences } from '../mh/sequences.ts';
import { errorCode, errorMessage } from '../system/errors.ts';
import type { Log } from '../system/log.ts';

export function servedDirectories(profile: Profile): string[] {
  const { myFolders, inbox } = profile.settings;
  return [...new Set((myFolders ?? [inbox]).map((folder) => folderPath(profile, folder)))];
}

/** It gives the same array for as long as nothing changes, so that the POP3 library can reuse its replies. */
export class Offers {
  private readonly catalog: Catalog;
  private readonly byFolder = new Map<string, { listing: Listing; state: string; offered: Listing }>();
  private last: { parts: Listing[]; all: Listing } = { parts: [], all: [] };

  constructor(catalog: Catalog) {
    this.catalog = catalog;
  }

  async current(profile: Profile, log: Log): Promise<Listing> {
    const directories = servedDirectories(profile);
    const listings = await this.catalog.list(profile, directories, log);
    const parts: Listing[] = [];
    for (const [index, directory] of directories.entries()) {
      parts.push(await this.withoutDeleted(profile, directory, listings[index], log));
    }
    if (!sameItems(parts, this.last.parts)) this.last = { parts, all: parts.length === 1 ? parts[0] : parts.flat() };
    return this.last.all;
  }

  private async withoutDeleted(profile: Profile, directory: string, listing: Listing, log: Log): Promise<Listing> {
    const version = recordVersion(profile, directory);
    if (version === '') return listing;
    const popped = await readPopped(profile, directory, log);
    const state = `${version} ${popped}`;
    const kept = this.byFolder.get(directory);
    if (kept?.listing === listing && kept.state === state) return kept.offered;

    // What is left in `recorded` afterwards has gone from the folder.
    const recorded = readDeletedUids(profile, directory);
    const offered =
      recorded.size === 0
        ? listing
        : listing.filter(({ uid, number }) => !(recorded.delete(uid) && popped.has(number)));
    this.byFolder.set(directory, { listing, state, offered });
    // The same mail may come again, and is then new. If this fails, the next change tries again.
    if (recorded.size > 0) await changeDeletedUids(profile, directory, { removed: recorded }).catch(() => {});
    return offered;
  }
}

async function readPopped(profile: Profile, directory: string, log: Log): Promise<NumberSet> {
  try {
    return (await readSequences(profile, directory)).get(POPPED) ?? NumberSet.EMPTY;
  } catch (error) {
    // What will pass is a reason to try again later, not to download old mail again.
    if (error instanceof LockTimeout || errorCode(error) === 'EMFILE' || errorCode(error) === 'ENFILE') throw error;
    log.warn('cannot read the sequences, so deleted mail is offered again', { reason: errorMessage(error) });
    return NumberSet.EMPTY;
  }
}
