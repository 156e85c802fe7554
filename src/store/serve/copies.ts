// Identical copies share a digest, and POP3 needs a UID for each. The first keeps the bare digest, and the others get
// `-2`, `-3` and so on. A copy keeps its UID when it is renumbered, refiled or annotated, and when another goes.
import { DIGEST_BYTES, type Snapshot } from '../record/snapshot.ts';
import { reconcile, refresh } from '../refresh/reconcile.ts';
import type { FolderState } from '../state.ts';

/**
 * Refreshes the folders, and gives each message a `copy` that no other with its digest has among them. `last` is what
 * the call before gave, and is given again if nothing has changed.
 */
export async function refreshTogether(
  folders: readonly FolderState[],
  last: readonly Snapshot[],
): Promise<readonly Snapshot[]> {
  const snapshots: Snapshot[] = [];
  for (const folder of folders) snapshots.push(await refresh(folder));
  if (snapshots.length === last.length && snapshots.every((each, index) => each === last[index])) return last;

  const departed = new Set(folders.flatMap(({ record }) => record.counters.departedCopies));
  const copies = chooseCopies(folders, snapshots);
  for (const [index, folder] of folders.entries()) {
    const offered = (snapshots[index].column('id').at(-1) ?? 0) + 1;
    const { counters } = folder.record;
    if (folder.presence !== 'here') continue;
    if (copies[index].size + counters.departedCopies.length === 0 && offered <= counters.offered) continue;
    await folder.record.lock.run(async () => {
      await reconcile(folder);
      const put = [...copies[index]].flatMap(([id, copy]) => {
        const message = folder.snapshot.get(id);
        return message ? { ...message, copy } : [];
      });
      const departedCopies = folder.record.counters.departedCopies.filter((each) => !departed.has(each));
      folder.record.change(put, [], { offered: Math.max(offered, folder.record.counters.offered), departedCopies });
      await folder.saveIfPossible();
      snapshots[index] = folder.snapshot.first(folder.snapshot.rowFrom(offered));
    });
  }
  return snapshots;
}

/** For each folder, the ids whose `copy` has to change, with the new value. */
function chooseCopies(folders: readonly FolderState[], snapshots: readonly Snapshot[]): Map<number, number>[] {
  const departed = folders.flatMap(({ record }) => record.counters.departedCopies);
  const formerCopies = new Map(departed.map(({ digest, ino, copy }) => [`${digest} ${ino}`, copy]));
  const mayBeShared = findShared(snapshots);
  const chosen = folders.map(() => new Map<number, number>());
  const taken = new Set<string>();

  let waiting: { index: number; id: number; digest: string; ino: number; copy: number }[] = [];
  for (const [index, snapshot] of snapshots.entries()) {
    const firstNew = snapshot.rowFrom(folders[index].record.counters.offered);
    const { id, ino, copy } = snapshot.columns;
    for (let row = 0; row < snapshot.count; row++) {
      if (!mayBeShared(snapshot, row) && (row < firstNew || departed.length === 0)) continue;
      const known = copy[row] || (row < firstNew ? 1 : 0);
      waiting.push({ index, id: id[row], digest: snapshot.digest(row), ino: ino[row], copy: known });
    }
  }
  const claim = (message: (typeof waiting)[0], copy: number | undefined): boolean => {
    if (!copy || taken.has(`${message.digest}-${copy}`)) return false;
    taken.add(`${message.digest}-${copy}`);
    if (copy !== (message.copy || 1)) chosen[message.index].set(message.id, copy);
    return true;
  };
  waiting = waiting.filter((message) => !claim(message, message.copy));
  waiting = waiting.filter((message) => !claim(message, formerCopies.get(`${message.digest} ${message.ino}`)));
  const nextCopies = new Map<string, number>();
  for (const message of waiting) {
    let copy = nextCopies.get(message.digest) ?? 1;
    while (!claim(message, copy)) copy++;
    nextCopies.set(message.digest, copy + 1);
  }
  return chosen;
}

/** Gives a test that holds for every message with an identical copy, and for few others. It makes no strings. */
function findShared(snapshots: readonly Snapshot[]): (snapshot: Snapshot, row: number) => boolean {
  const counts = new Uint8ClampedArray(16 * snapshots.reduce((sum, { count }) => sum + count, 1));
  const slot = ({ digests }: Snapshot, row: number): number => digests.readUInt32LE(row * DIGEST_BYTES) % counts.length;
  for (const snapshot of snapshots) for (let row = 0; row < snapshot.count; row++) counts[slot(snapshot, row)]++;
  return (snapshot, row) => counts[slot(snapshot, row)] > 1;
}
