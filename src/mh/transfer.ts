// Filing messages into other folders. A message gets its new name, on disk, before it loses the old one.
import fs from 'node:fs';
import type { Profile } from '../config/profile.ts';
import { errorCode, isMissing } from '../system/errors.ts';
import { openRegular, readAt, syncPath } from '../system/files.ts';
import { Pace } from '../system/pace.ts';
import { ensureDirectory, linkAsMessage, messagePath, nextNumber, readFolder, statMessage } from './folder.ts';
import { NewMessage } from './new-message.ts';
import { NumberSet } from './number-set.ts';
import { OVERWRITERS, outwait } from './overwriters.ts';
import { removeMessages } from './remove.ts';
import { addTo, pruneSequences, readPrivate, readSequences, updateSequences } from './sequences.ts';

const CANNOT_LINK = ['EXDEV', 'EPERM', 'EMLINK', 'ENOTSUP', 'ENOSYS'];
const COPY_BYTES = 256 * 1024;

/**
 * Files `source` under the first free number from `from` on: by hard link, else as a synced copy with the same
 * mode and times. The caller syncs the directory before it removes the source.
 */
export async function linkOrCopy(source: string, directory: string, from: number): Promise<number> {
  try {
    // link(2) would link the symbolic link itself, and a relative one would point elsewhere from its new folder.
    return linkAsMessage(fs.lstatSync(source).isSymbolicLink() ? fs.realpathSync(source) : source, directory, from);
  } catch (error) {
    if (!CANNOT_LINK.includes(errorCode(error) ?? '')) throw error;
  }
  const { fd, stats } = openRegular(source);
  let copy: NewMessage | undefined;
  try {
    copy = new NewMessage(directory, stats.mode & 0o777);
    const pace = new Pace();
    for (let position = 0; position < stats.size; position += COPY_BYTES) {
      copy.write(readAt(fd, position, COPY_BYTES));
      if (pace.isDue) await pace.rest();
    }
    fs.utimesSync(copy.temporary, stats.atime, stats.mtime);
    return await copy.commit(from);
  } finally {
    copy?.abort();
    fs.closeSync(fd);
  }
}

/** A message by its number, and by the inode that the number named when the message was chosen. */
export interface Chosen {
  number: number;
  ino: number;
}

/**
 * Moves messages with their sequences, and gives each one's new number by its old. A number that has come to name
 * another file is left alone, and so is a message whose new name has. A move that was cut short is completed, not repeated.
 */
export async function moveMessages(
  profile: Profile,
  source: string,
  messages: readonly Chosen[],
  destination: string,
): Promise<Map<number, number>> {
  const moved = new Map<number, number>();
  if (messages.length === 0) return moved;
  await ensureDirectory(profile, destination);
  if (fs.realpathSync(source) === fs.realpathSync(destination)) return moved;
  fs.accessSync(source, fs.constants.W_OK);

  await pruneSequences(profile, destination);
  await outwait(OVERWRITERS, destination);

  const filed = new Map<number, { original: fs.Stats; copy: fs.Stats; number: number }>();
  const findLink = linkFinder(destination);
  const pace = new Pace();
  let next = nextNumber(destination);
  for (const message of messages) {
    const stats = statMessage(source, message.number);
    if (stats?.ino !== message.ino) continue;
    try {
      const number = findLink(stats) ?? (await linkOrCopy(messagePath(source, message.number), destination, next));
      next = Math.max(next, number + 1);
      const copy = statMessage(destination, number);
      // Otherwise the source was renumbered in this very moment, and we have filed a second name of another message.
      if (copy?.size !== stats.size || (copy.dev === stats.dev && copy.nlink > 1 && copy.ino !== stats.ino)) continue;
      moved.set(message.number, number);
      filed.set(message.number, { original: stats, copy, number });
    } catch (error) {
      if (!isMissing(error) || statMessage(source, message.number)) throw error;
    }
    if (pace.isDue) await pace.rest();
  }
  await syncPath(destination);
  await carrySequences(profile, source, destination, moved);

  await outwait(OVERWRITERS, destination);
  await removeMessages(profile, source, moved.keys(), {
    unlink: true,
    // The inode alone would not do: once a copied message is removed, the next new file is likely to get it.
    confirm(number, stats) {
      const record = filed.get(number);
      if (!record || !isSameState(record.original, stats)) return false;
      return isSameState(record.copy, statMessage(destination, record.number));
    },
  });
  return moved;
}

function isSameState(before: fs.Stats, now: fs.Stats | undefined): boolean {
  return now?.ino === before.ino && now.size === before.size && now.mtimeMs === before.mtimeMs;
}

/** Gives a function that tells under which number a file is already hard-linked in the folder, if it is. */
export function linkFinder(directory: string): (stats: fs.Stats) => number | undefined {
  let numbers: Map<string, number> | undefined;
  const key = (stats: fs.Stats): string => `${stats.dev}:${stats.ino}`;
  return (stats) => {
    if (stats.nlink < 2) return undefined;
    if (!numbers) {
      numbers = new Map();
      for (const number of readFolder(directory).numbers) {
        // lstat: a symbolic link to the source would dangle once the source is removed.
        const found = fs.lstatSync(messagePath(directory, number), { throwIfNoEntry: false });
        if (found) numbers.set(key(found), number);
      }
    }
    return numbers.get(key(stats));
  };
}

/**
 * Puts each filed message, given as old number to new, into the sequences that it has in its source folder.
 * The caller prunes the destination's sequences before it files.
 */
export async function carrySequences(
  profile: Profile,
  source: string,
  destination: string,
  filed: ReadonlyMap<number, number>,
): Promise<void> {
  const carried = await readSequences(profile, source);
  for (const name of ['cur', ...(profile.settings.previousSequence ?? [])]) carried.delete(name);
  const joined = [...carried]
    .map(([name, members]) => ({
      name,
      numbers: NumberSet.of([...filed].flatMap(([old, now]) => (members.has(old) ? now : []))),
    }))
    .filter(({ numbers }) => !numbers.isEmpty);
  const hidden = await readPrivate(profile, source);
  await updateSequences(
    profile,
    destination,
    (sequences) => {
      for (const { name, numbers } of joined) addTo(sequences, name, numbers);
    },
    new Map(joined.filter(({ name }) => hidden.has(name)).map(({ name }) => [name, 'private'])),
  );
}
