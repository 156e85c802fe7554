import fs from 'node:fs';
import path from 'node:path';
import type { Profile } from '../config/profile.ts';
import { errorCode } from '../system/errors.ts';
import { syncPath, TEMPORARY_PREFIX } from '../system/files.ts';

/** The directory of a folder that is named without its `+`. */
export function folderPath(profile: Profile, folder: string): string {
  return path.resolve(profile.mhDirectory, folder);
}

export function messagePath(directory: string, number: number): string {
  return `${directory}/${number}`;
}

/** The number in a message's file name. Undefined for `,5`, `#5`, `5.orig`, `05` and the like. */
export function messageNumber(fileName: string): number | undefined {
  return /^[1-9]\d{0,14}$/.test(fileName) ? Number(fileName) : undefined;
}

/** Creates a directory and its missing parents with Folder-Protect, whatever the umask, and syncs them. */
export async function ensureDirectory(
  profile: Profile,
  directory: string,
  mode: number = profile.settings.folderProtect,
): Promise<void> {
  if (fs.existsSync(directory)) return;
  // A home that is missing may be one that is not mounted yet; mail written there would vanish under the mount.
  if (directory === path.resolve(profile.account.home)) throw new Error(`the home directory ${directory} is missing`);
  const parent = path.dirname(directory);
  await ensureDirectory(profile, parent);
  try {
    fs.mkdirSync(directory, mode);
  } catch (error) {
    if (errorCode(error) === 'EEXIST') return;
    throw error;
  }
  fs.chmodSync(directory, mode);
  await syncPath(parent);
}

/** The folder's messages in ascending order: regular files, and links to them, whose names are numbers. */
export function listMessages(directory: string): number[] {
  const numbers: number[] = [];
  // readdirSync sorts the names as text first, which doubles its time.
  const entries = fs.opendirSync(directory, { bufferSize: 1024 });
  try {
    for (let entry = entries.readSync(); entry; entry = entries.readSync()) {
      const number = messageNumber(entry.name);
      if (number === undefined) continue;
      if (entry.isFile() || (entry.isSymbolicLink() && statMessage(directory, number))) numbers.push(number);
    }
  } finally {
    entries.closeSync();
  }
  return sortNumbers(numbers);
}

/** Ascending. A typed array sorts several times faster than an array with a comparison function. */
export function sortNumbers(numbers: readonly number[]): number[] {
  return Array.from(new Float64Array(numbers).sort());
}

/** Undefined where the name leads to no regular file. */
export function statMessage(directory: string, number: number): fs.Stats | undefined {
  try {
    const stats = fs.statSync(messagePath(directory, number), { throwIfNoEntry: false });
    return stats?.isFile() ? stats : undefined;
  } catch (error) {
    if (['ELOOP', 'EACCES', 'ENOTDIR'].includes(errorCode(error) ?? '')) return undefined;
    throw error;
  }
}

const ABANDONED_AFTER_MS = 24 * 3600_000;

/** The number for the next new message. On the way it clears temporary files that a crash left a day ago. */
export function nextNumber(directory: string): number {
  let highest = 0;
  for (const name of fs.readdirSync(directory)) {
    highest = Math.max(highest, messageNumber(name) ?? 0);
    if (!name.startsWith(TEMPORARY_PREFIX)) continue;
    const file = path.join(directory, name);
    const stats = fs.lstatSync(file, { throwIfNoEntry: false });
    if (stats?.isFile() && Date.now() - stats.ctimeMs > ABANDONED_AFTER_MS) fs.rmSync(file, { force: true });
  }
  return highest + 1;
}

/** Links `source` into the folder under the first free number from `number` on. It never overwrites. */
export function linkAsMessage(source: string, directory: string, number: number): number {
  for (let candidate = number; ; candidate++) {
    try {
      fs.linkSync(source, messagePath(directory, candidate));
      return candidate;
    } catch (error) {
      if (errorCode(error) !== 'EEXIST') throw error;
    }
  }
}
