// The messages that a login is offered: those of my-folders, less those that a client has deleted.
import { isDeepStrictEqual } from 'node:util';
import type { Profile } from '../config/profile.ts';
import { folderPath } from '../mh/folder.ts';
import type { MessageTable } from '../pop3/index.ts';
import { DIGEST_BYTES, type Folder, isPopped, type Message, type Snapshot, type Store } from '../store/index.ts';

export interface Offered {
  folder: Folder;
  message: Message;
}

export function servedDirectories(profile: Profile): string[] {
  const { myFolders, inbox } = profile.settings;
  return [...new Set((myFolders ?? [inbox]).map((name) => folderPath(profile, name)))];
}

function startAlike(a: NodeJS.TypedArray, b: NodeJS.TypedArray, length: number): boolean {
  return isDeepStrictEqual(a.subarray(0, length), b.subarray(0, length));
}

export class Offer implements MessageTable {
  readonly length: number = 0;
  readonly folders: readonly Folder[];
  readonly snapshots: readonly Snapshot[];
  continues: Offer | undefined;
  /** For each message, which folder has it, and in which row. */
  private readonly folderIndexes: Uint16Array;
  private readonly rows: Uint32Array;

  /** `isHeldBack` says which other messages to leave out. */
  constructor(
    folders: readonly Folder[],
    snapshots: readonly Snapshot[],
    isHeldBack?: (at: Folder, id: number) => boolean,
  ) {
    this.folders = folders;
    this.snapshots = snapshots;
    this.rows = new Uint32Array(snapshots.reduce((sum, { count }) => sum + count, 0));
    this.folderIndexes = new Uint16Array(this.rows.length);
    for (const [index, { count, columns }] of snapshots.entries()) {
      const start = this.length;
      let isInOrder = true;
      for (let row = 0; row < count; row++) {
        isInOrder &&= row === 0 || columns.number[row - 1] < columns.number[row];
        if (!isPopped(columns.flags[row]) && !isHeldBack?.(folders[index], columns.id[row]))
          this.rows[this.length++] = row;
      }
      if (!isInOrder) this.rows.subarray(start, this.length).sort((a, b) => columns.number[a] - columns.number[b]);
      this.folderIndexes.fill(index, start, this.length);
    }
  }

  /** Whether messages have only been added since, at the end. */
  startsWith(earlier: Offer): boolean {
    const hasSameRows = ({ count, digests, columns }: Snapshot, index: number): boolean => {
      const now = this.snapshots[index];
      return (
        now?.count >= count &&
        startAlike(now.digests, digests, count * DIGEST_BYTES) &&
        startAlike(now.columns.size, columns.size, count) &&
        startAlike(now.columns.copy, columns.copy, count)
      );
    };
    return (
      this.length >= earlier.length &&
      startAlike(this.rows, earlier.rows, earlier.length) &&
      startAlike(this.folderIndexes, earlier.folderIndexes, earlier.length) &&
      earlier.snapshots.every(hasSameRows)
    );
  }

  size(index: number): number {
    return this.snapshots[this.folderIndexes[index]].columns.size[this.rows[index]];
  }

  uid(index: number): string {
    const snapshot = this.snapshots[this.folderIndexes[index]];
    const copy = snapshot.columns.copy[this.rows[index]];
    return snapshot.digest(this.rows[index]) + (copy > 1 ? `-${copy}` : '');
  }

  at(index: number): Offered {
    const at = this.folderIndexes[index];
    return { folder: this.folders[at], message: this.snapshots[at].at(this.rows[index]) };
  }
}

/** All of a user's logins share one. It keeps the served folders in memory. */
export class LatestOffer {
  private last = new Offer([], []);
  private releases: (() => void)[] = [];

  /** It gives the same object for as long as nothing changes, so that the POP3 library can reuse its replies. */
  async refresh(store: Store): Promise<Offer> {
    const { releases } = this;
    const folders: Folder[] = [];
    this.releases = servedDirectories(store.profile).map((directory) => {
      folders.push(store.folder(directory));
      return folders[folders.length - 1].hold();
    });
    for (const release of releases) release();
    const snapshots = await store.refreshTogether(folders, this.last.snapshots);
    const { last } = this;
    if (snapshots === last.snapshots) return last;
    const offer = new Offer(folders, snapshots);
    if (offer.startsWith(last)) offer.continues = last;
    // Or each offer would keep all those before it in memory.
    last.continues = undefined;
    this.last = offer;
    return offer;
  }
}
