// Finding messages in columns, and comparing two snapshots.
import type { Columns, Snapshot } from '../backend.ts';

/** How many messages have a lower UID, which is also the index of the first that has not. */
export function countBelow(columns: Columns, uid: number): number {
  let low = 0;
  let high = columns.count;
  while (low < high) {
    const middle = (low + high) >>> 1;
    if (columns.uid(middle) < uid) low = middle + 1;
    else high = middle;
  }
  return low;
}

/** Gives -1 if no message has the UID. */
export function indexOfUid(columns: Columns, uid: number): number {
  const index = countBelow(columns, uid);
  return index < columns.count && columns.uid(index) === uid ? index : -1;
}

/** The UIDs that were removed, and those whose flags changed. */
export interface Difference {
  removed: number[];
  changed: number[];
}

/** What became of the messages up to `lastUid`. Gives undefined if one was added among them, which IMAP cannot say. */
export function compare(before: Snapshot, after: Snapshot, lastUid: number): Difference | undefined {
  const countBefore = countBelow(before, lastUid + 1);
  const countAfter = countBelow(after, lastUid + 1);
  const suspects = after.changedSince?.(before);
  if (suspects) {
    const difference = compareSome(before, after, new Set(suspects), lastUid);
    if (countBefore - difference.removed.length === countAfter) return difference;
  }
  const difference: Difference = { removed: [], changed: [] };
  let next = 0;
  for (let index = 0; index < countBefore; index++) {
    const uid = before.uid(index);
    if (next === countAfter || after.uid(next) !== uid) difference.removed.push(uid);
    else if (differs(before, index, after, next++)) difference.changed.push(uid);
  }
  return next === countAfter ? difference : undefined;
}

function compareSome(before: Snapshot, after: Snapshot, uids: Set<number>, lastUid: number): Difference {
  const difference: Difference = { removed: [], changed: [] };
  for (const uid of uids) {
    const index = uid > lastUid ? -1 : indexOfUid(before, uid);
    if (index === -1) continue;
    const next = indexOfUid(after, uid);
    if (next === -1) difference.removed.push(uid);
    else if (differs(before, index, after, next)) difference.changed.push(uid);
  }
  return difference;
}

function differs(before: Snapshot, index: number, after: Snapshot, next: number): boolean {
  return before.modseq(index) !== after.modseq(next) || before.flags(index) !== after.flags(next);
}
