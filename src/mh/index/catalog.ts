// The indexes of one user's folders, shared by all of that user's sessions in a process.
import type { Profile } from '../../config/profile.ts';
import { errorMessage } from '../../system/errors.ts';
import type { Log } from '../../system/log.ts';
import { Mutex } from '../../system/mutex.ts';
import { settleUids } from './copies.ts';
import type { IndexEntry } from './entry.ts';
import { FolderIndex } from './folder-index.ts';
import { loadIndex, saveIndex } from './index-file.ts';

export type Listing = readonly IndexEntry[];

/** An index is written this long after it changed, so that no client waits for it. */
const SAVE_DELAY_MS = 2000;

export const sameItems = <T>(a: readonly T[], b: readonly T[]): boolean =>
  a.length === b.length && a.every((item, index) => item === b[index]);

export class Catalog {
  private readonly folders = new Map<string, FolderIndex>();
  private readonly mutex = new Mutex();
  private readonly unsaved = new Map<FolderIndex, { profile: Profile; log: Log }>();
  private saveTimer: NodeJS.Timeout | undefined;
  /** The listings that `list` gave last. While they stand, their UIDs are known to be distinct. */
  private settled: readonly Listing[] = [];

  constructor() {
    process.once('beforeExit', () => void this.save());
  }

  /** A folder's whole messages as they are now. Only `list` tells identical copies apart. */
  scan(profile: Profile, directory: string, log: Log): Promise<Listing> {
    return this.mutex.run(async () => (await this.refresh(profile, directory, log)).entries);
  }

  /** The same for several folders, with UIDs that are distinct among them. An unchanged folder gives the same array. */
  list(profile: Profile, directories: readonly string[], log: Log): Promise<readonly Listing[]> {
    return this.mutex.run(async () => {
      const folders: FolderIndex[] = [];
      for (const directory of directories) folders.push(await this.refresh(profile, directory, log));
      const listings = (): Listing[] => folders.map((folder) => folder.entries);
      const before = listings();
      if (sameItems(before, this.settled)) return this.settled;

      const pending = folders.filter((folder) => folder.entries.some((entry) => !entry.settled));
      // One folder's own UIDs are distinct already.
      if (pending.length > 0 || folders.length > 1 || folders[0].departed.length > 0) settleUids(folders);
      for (const [index, folder] of folders.entries()) {
        if (pending.includes(folder) || folder.entries !== before[index]) this.saveLater(folder, profile, log);
      }
      this.settled = listings();
      return this.settled;
    });
  }

  /** The file was found to differ from its entry, though no event said so. */
  suspect({ directory, number }: IndexEntry): void {
    this.folders.get(directory)?.suspect(number);
  }

  private async refresh(profile: Profile, directory: string, log: Log): Promise<FolderIndex> {
    const folder = this.folders.get(directory) ?? new FolderIndex(directory, loadIndex(profile, directory));
    this.folders.set(directory, folder);
    const [before, unreadableBefore] = [folder.entries, folder.unreadable.size];
    await folder.refresh();
    if (folder.entries !== before) this.saveLater(folder, profile, log);
    if (folder.unreadable.size > unreadableBefore) {
      log.warn('messages that the user may not read are left out', {
        folder: directory,
        numbers: [...folder.unreadable].slice(0, 20).join(' '),
      });
    }
    return folder;
  }

  private saveLater(folder: FolderIndex, profile: Profile, log: Log): void {
    this.unsaved.set(folder, { profile, log });
    this.saveTimer ??= setTimeout(() => void this.save(), SAVE_DELAY_MS).unref();
  }

  /** Writes the indexes that have changed. It does not reject. */
  async save(): Promise<void> {
    clearTimeout(this.saveTimer);
    this.saveTimer = undefined;
    for (const [folder, { profile, log }] of this.unsaved) {
      this.unsaved.delete(folder);
      await saveIndex(profile, folder.directory, folder.entries).catch((error) =>
        log.warn('cannot save the index', { folder: folder.directory, reason: errorMessage(error) }),
      );
    }
  }
}
