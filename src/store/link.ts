// The names in a folder: taking a free one, giving one up, and clearing what a crash has left.

import fs from 'node:fs';
import path from 'node:path';
import { messagePath, readFolder } from '../mh/folder.ts';
import { isReadOnly } from '../mh/sequences.ts';
import { lstatPath, statPath } from '../system/directory-reader.ts';
import { errorCode, ignoring, isNoRoom } from '../system/errors.ts';
import { TEMPORARY_PREFIX, temporaryPath } from '../system/files.ts';

/** A marker is a symbolic link that leads nowhere, so that nothing can write a message into it. */
const MARKER = `${TEMPORARY_PREFIX}marker/`;
export const OWN_MARKER = MARKER + process.pid;
const TEMPORARY_ABANDONED_MS = 24 * 3600_000;
const REMOVAL_ABANDONED_MS = 60_000;

/** Calls `create` with the name of the first free number from `number` on, and gives that number. */
export function useFreeName(directory: string, number: number, create: (name: string) => void): number {
  for (let candidate = number; ; candidate++) {
    try {
      create(messagePath(directory, candidate));
      return candidate;
    } catch (error) {
      if (errorCode(error) !== 'EEXIST') throw error;
    }
  }
}

/** The number after the highest in the folder. */
export function nextNumber(directory: string): number {
  return after(tidy(directory));
}

const after = (numbers: readonly number[]): number => numbers.reduce((highest, each) => Math.max(highest, each), 0) + 1;

/** Removes our markers, and those and the temporary files that a crash has left. Gives the numbers that are in use. */
export function tidy(directory: string): number[] {
  const { numbers, doubtful, temporaries } = readFolder(directory);
  for (const file of temporaries.map((name) => path.join(directory, name))) {
    const stats = fs.lstatSync(file, { throwIfNoEntry: false });
    const meant = /\.removing-(\d+)$/.exec(file)?.[1];
    if (!stats || Date.now() - stats.ctimeMs <= (meant ? REMOVAL_ABANDONED_MS : TEMPORARY_ABANDONED_MS)) continue;
    if (meant && !hasInode(file, Number(meant)))
      numbers.push(useFreeName(directory, after(numbers), (name) => fs.linkSync(file, name)));
    // A directory of this name holds only the link under which MH's send got a draft.
    if (stats.isFile() || file.endsWith('.send')) fs.rmSync(file, { force: true, recursive: true });
  }
  const removed = doubtful.filter((number) => removeSpentMarker(directory, number, true));
  return removed.length === 0 ? numbers : numbers.filter((number) => !removed.includes(number));
}

/** Removes a marker whose process has died, or with `ownToo` one of this process. */
export function removeSpentMarker(directory: string, number: number, ownToo = false): boolean {
  const marker = markerAt(directory, number);
  const isSpent = marker === OWN_MARKER ? ownToo : marker && !fs.existsSync(`/proc/${marker.slice(MARKER.length)}`);
  if (!isSpent || isReadOnly(directory)) return false;
  const stats = lstatPath(messagePath(directory, number));
  return stats?.kind === 'symlink' && removeIf(directory, number, stats.ino);
}

export function markerAt(directory: string, number: number): string | undefined {
  const target = ignoring(['EINVAL', 'ENOENT'], () => fs.readlinkSync(messagePath(directory, number)));
  return target?.startsWith(MARKER) ? target : undefined;
}

/**
 * Removes a name if its file has this inode. MH may renumber between a look at a name and its removal, so the file is
 * taken aside and looked at there. With a `backup` it stays under that name. Otherwise its name says which inode was
 * meant, so that after a crash `tidy` can put another file back.
 */
export function removeIf(directory: string, number: number, ino: number, backup?: string): boolean {
  const file = messagePath(directory, number);
  const aside = backup ?? `${temporaryPath(directory)}.removing-${ino}`;
  try {
    fs.renameSync(file, aside);
  } catch (error) {
    if (errorCode(error) === 'ENOENT') return false;
    // Removing mail is how a user makes room, so it must work without any.
    if (!isNoRoom(error) || backup !== undefined) throw error;
    if (!hasInode(file, ino)) return false;
    fs.unlinkSync(file);
    return true;
  }
  const wasMeant = hasInode(aside, ino);
  if (!wasMeant) putBack(aside, directory, number);
  else if (backup === undefined) fs.unlinkSync(aside);
  return wasMeant;
}

/** A symbolic link has its own inode, and that of its file. */
function hasInode(file: string, ino: number): boolean {
  return lstatPath(file)?.ino === ino || statPath(file)?.ino === ino;
}

/** Makes a file that was removed by mistake a message again, under its number if that is still free. */
export function putBack(file: string, directory: string, number: number): void {
  const from = fs.existsSync(messagePath(directory, number)) ? nextNumber(directory) : number;
  useFreeName(directory, from, (name) => fs.linkSync(file, name));
  fs.unlinkSync(file);
}
