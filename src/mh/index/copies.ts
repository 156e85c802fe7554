// Identical copies share a digest, and POP3 needs a UID for each. The first keeps the bare digest, and the others get
// `-2`, `-3` and so on. A copy keeps its UID when it is renumbered, refiled or annotated, and when another goes.
import { statMessage } from '../folder.ts';
import { digestOf, type IndexEntry, isSameFile } from './entry.ts';
import type { FolderIndex } from './folder-index.ts';

const byFile = (entry: IndexEntry): string => `${digestOf(entry)} ${entry.ino}`;
const byName = (entry: IndexEntry): string => `${digestOf(entry)} ${entry.directory}/${entry.number}`;

/** Gives every entry of these folders a UID that no other of them has. */
export function settleUids(folders: readonly FolderIndex[]): void {
  const holders = new Map<string, IndexEntry>();
  let newcomers: IndexEntry[] = [];
  for (const folder of folders) {
    let clashes: Map<IndexEntry, IndexEntry> | undefined;
    for (const entry of folder.entries) {
      if (!entry.settled) {
        newcomers.push(entry);
      } else if (!holders.has(entry.uid)) {
        holders.set(entry.uid, entry);
      } else {
        // The two folders were not served together before. An open session may hold the entry, so it gets a twin.
        const twin = { ...entry, uid: digestOf(entry), settled: false };
        clashes = (clashes ?? new Map()).set(entry, twin);
        newcomers.push(twin);
      }
    }
    if (clashes) folder.entries = folder.entries.map((entry) => clashes.get(entry) ?? entry);
  }

  const give = (entry: IndexEntry, uid: string | undefined): boolean => {
    if (uid === undefined || holders.has(uid)) return false;
    entry.uid = uid;
    entry.settled = true;
    holders.set(uid, entry);
    return true;
  };

  const departed = folders.flatMap((folder) => folder.departed.splice(0));
  for (const key of departed.length > 0 ? [byFile, byName] : []) {
    const former = new Map(departed.filter(({ uid }) => !holders.has(uid)).map((entry) => [key(entry), entry.uid]));
    newcomers = newcomers.filter((entry) => !give(entry, former.get(key(entry))));
  }

  const nextCopy = new Map<string, number>();
  const ghosts = new Set<IndexEntry>();
  for (const entry of newcomers) {
    const digest = entry.uid;
    const first = holders.get(digest);
    // One file seen under its old name and then its new one is not two copies.
    if (first?.ino === entry.ino && !isSameFile(first, statMessage(first.directory, first.number))) {
      ghosts.add(first);
      holders.delete(digest);
    }
    if (give(entry, digest)) continue;
    let copy = nextCopy.get(digest) ?? 2;
    while (!give(entry, `${digest}-${copy}`)) copy++;
    nextCopy.set(digest, copy + 1);
  }
  if (ghosts.size > 0)
    for (const folder of folders) folder.entries = folder.entries.filter((entry) => !ghosts.has(entry));
}
