// What clients have deleted. A message counts as deleted only if its number is in the sequence `popped` and its UID
// is in our record, so a stale sequence never hides new mail.
import fs from 'node:fs';
import type { Profile } from '../../config/profile.ts';
import { errorCode, ifExists, isMissing } from '../../system/errors.ts';
import { readBounded, replaceFile } from '../../system/files.ts';
import { statMessage } from '../folder.ts';
import { NumberSet } from '../number-set.ts';
import { addTo, removeFrom, updateSequences } from '../sequences.ts';
import { lockState } from '../state.ts';
import type { Listing } from './catalog.ts';
import { type IndexEntry, isSameFile } from './entry.ts';
import { folderStatePath } from './index-file.ts';

export const POPPED = 'popped';
const MAGIC = 'mhpopd-deleted 1';
const MAX_BYTES = 200 * 1024 * 1024;
const DAMAGE = ['EFTYPE', 'EFBIG', 'EACCES'];

const recordPath = (profile: Profile, directory: string): string => folderStatePath(profile, directory, 'deleted');

/** Changes whenever the record does. */
export function recordVersion(profile: Profile, directory: string): string {
  const stats = ifExists(() => fs.statSync(recordPath(profile, directory), { throwIfNoEntry: false }));
  return stats ? `${stats.ino} ${stats.size} ${stats.ctimeMs}` : '';
}

/** A damaged record is an empty one: the messages are offered again. */
export function readDeletedUids(profile: Profile, directory: string): Set<string> {
  let lines: string[] = [];
  try {
    lines = readBounded(recordPath(profile, directory), MAX_BYTES).data.toString('latin1').split('\n');
  } catch (error) {
    if (!isMissing(error) && !DAMAGE.includes(errorCode(error) ?? '')) throw error;
  }
  return new Set(lines[0] === MAGIC ? lines.slice(1, -1) : []);
}

/** Resolves once the record on disk has `added`, and lacks `removed`. */
export async function changeDeletedUids(
  profile: Profile,
  directory: string,
  { added = [], removed = [] }: { added?: Iterable<string>; removed?: Iterable<string> },
): Promise<void> {
  const lock = await lockState(profile, 'deleted');
  try {
    const uids = readDeletedUids(profile, directory);
    let changed = false;
    for (const uid of removed) changed = uids.delete(uid) || changed;
    for (const uid of added) changed = uids.size < uids.add(uid).size || changed;
    if (changed) await replaceFile(recordPath(profile, directory), [MAGIC, ...uids, ''].join('\n'), 0o600);
  } finally {
    lock.release();
  }
}

export function isStillThere(entry: IndexEntry): boolean {
  return isSameFile(entry, statMessage(entry.directory, entry.number));
}

/**
 * Marks one folder's messages, in the order of their deletion, and resolves once that is on disk. It gives those
 * that it did not mark, since they had left their numbers by the time that it had the lock.
 */
export async function markPopped(profile: Profile, directory: string, deleted: Listing): Promise<Listing> {
  let displaced: Listing = [];
  await changeDeletedUids(profile, directory, { added: deleted.map(({ uid }) => uid) });
  await updateSequences(profile, directory, (sequences) => {
    const there = new Set(deleted.filter(isStillThere));
    displaced = deleted.filter((entry) => !there.has(entry));
    const numbers = [...there].map(({ number }) => number);
    if (numbers.length === 0) return;
    const all = NumberSet.of(numbers);
    addTo(sequences, POPPED, all);
    for (const name of profile.settings.unseenSequence ?? []) removeFrom(sequences, name, all);
    sequences.set('cur', NumberSet.of(numbers.slice(-1)));
  });
  return displaced;
}
