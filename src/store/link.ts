// Gives files their numbers in a folder: the one way in which a message comes to be in one.
//
// MH's inc, sortm, burst and `folder -pack` list a folder and then write to numbers that were free, which destroys any
// message that arrived in between. So we first put a marker on the highest number that we need, and then look for
// those programs. One that is not at work by then will see that number, and stay above it.
import fs from 'node:fs';
import path from 'node:path';
import { messagePath, readFolder, statMessage } from '../mh/folder.ts';
import { findAtWork, OVERWRITERS } from '../mh/overwriters.ts';
import { errorCode, ifExists, isNoRoom } from '../system/errors.ts';
import { TEMPORARY_PREFIX, temporaryPath } from '../system/files.ts';
import type { Folder } from './folder.ts';

/** A marker is a symbolic link that leads nowhere, so that nothing can write a message into it. */
const MARKER = `${TEMPORARY_PREFIX}marker/`;
const OWN_MARKER = MARKER + process.pid;
const MARKER_ABANDONED_MS = 60_000;
const TEMPORARY_ABANDONED_MS = 24 * 3600_000;

/** The highest number that this process has given in each folder. While that is there, the folder need not be read. */
const lastGiven = new WeakMap<Folder, number>();

/**
 * Chooses a number for each new message: after the last one, or the first free one from the `wanted` on. The highest
 * gets its file at once, which `linkLast` links to a hidden name; if it says that there is none, no number is given.
 * Undefined if an MH program is at work. A marker may then be left, which `folder -pack` would stumble over if it vanished, so call
 * `tidy` when the program has ended.
 */
export function reserveNumbers(
  folder: Folder,
  count: number,
  wanted: readonly number[] | undefined,
  linkLast: (name: string) => boolean,
): Float64Array | undefined {
  const { directory } = folder;
  if (findAtWork(OVERWRITERS, directory) !== undefined) return undefined;
  const numbers = wanted ? firstFree(directory, wanted) : afterLast(folder, count);
  const hidden = temporaryPath(directory);
  lastGiven.delete(folder);
  try {
    if (!linkLast(hidden)) return new Float64Array();
    const last = useFreeName(directory, numbers[count - 1], (name) => fs.symlinkSync(OWN_MARKER, name));
    if (findAtWork(OVERWRITERS, directory) !== undefined || markerAt(directory, last) !== OWN_MARKER) return undefined;
    fs.renameSync(hidden, messagePath(directory, last));
    if (!wanted) lastGiven.set(folder, last);
    return numbers.fill(last, -1);
  } finally {
    if (fs.existsSync(hidden)) fs.unlinkSync(hidden);
  }
}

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
  return tidy(directory).reduce((highest, number) => Math.max(highest, number), 0) + 1;
}

function afterLast(folder: Folder, count: number): Float64Array {
  const { directory, isTracked, snapshot } = folder;
  const given = lastGiven.get(folder);
  const last = given !== undefined && isTracked ? snapshot.highestNumber() : given;
  const isLast = last && statMessage(directory, last) && !fs.existsSync(messagePath(directory, last + 1));
  const next = isLast ? last + 1 : nextNumber(directory);
  return new Float64Array(count).map((_, index) => next + index);
}

/** `wanted` ascends. */
function firstFree(directory: string, wanted: readonly number[]): Float64Array {
  const used = new Set(tidy(directory));
  let number = 0;
  return Float64Array.from(wanted, (lowest) => {
    number = Math.max(lowest, number + 1);
    while (used.has(number)) number++;
    return number;
  });
}

/** Removes our markers, and those and the temporary files that a crash has left. Gives the numbers that are in use. */
export function tidy(directory: string): number[] {
  const { numbers, doubtful, temporaries } = readFolder(directory);
  const isOlder = (file: string, ageMs: number): boolean => {
    const stats = fs.lstatSync(file, { throwIfNoEntry: false });
    return stats !== undefined && !stats.isDirectory() && Date.now() - stats.ctimeMs > ageMs;
  };
  for (const file of temporaries.map((name) => path.join(directory, name))) {
    if (isOlder(file, TEMPORARY_ABANDONED_MS)) fs.rmSync(file, { force: true });
  }
  const removed = doubtful.filter((number) => {
    const marker = markerAt(directory, number);
    const isSpent = marker === OWN_MARKER || (marker && isOlder(messagePath(directory, number), MARKER_ABANDONED_MS));
    return isSpent && removeIf(directory, number, (file) => fs.lstatSync(file).isSymbolicLink());
  });
  return removed.length === 0 ? numbers : numbers.filter((number) => !removed.includes(number));
}

function markerAt(directory: string, number: number): string | undefined {
  const file = messagePath(directory, number);
  const isLink = fs.lstatSync(file, { throwIfNoEntry: false })?.isSymbolicLink();
  const target = isLink ? ifExists(() => fs.readlinkSync(file)) : undefined;
  return target?.startsWith(MARKER) ? target : undefined;
}

/**
 * Removes a name if `isMeant` holds for its file. MH may renumber between a look at a name and its removal, so the
 * file is taken aside and looked at there. With a `backup` it stays under that name.
 */
export function removeIf(
  directory: string,
  number: number,
  isMeant: (file: string) => boolean,
  backup?: string,
): boolean {
  const file = messagePath(directory, number);
  const aside = backup ?? temporaryPath(directory);
  try {
    fs.renameSync(file, aside);
  } catch (error) {
    if (errorCode(error) === 'ENOENT') return false;
    // Removing mail is how a user makes room, so it must work without any.
    if (!isNoRoom(error) || backup !== undefined) throw error;
    fs.unlinkSync(file);
    return true;
  }
  const wasMeant = isMeant(aside);
  if (!wasMeant) putBack(aside, directory, number);
  else if (backup === undefined) fs.unlinkSync(aside);
  return wasMeant;
}

/** Makes a file that was removed by mistake a message again, under its number if that is still free. */
export function putBack(file: string, directory: string, number: number): void {
  const from = fs.existsSync(messagePath(directory, number)) ? nextNumber(directory) : number;
  useFreeName(directory, from, (name) => fs.linkSync(file, name));
  fs.unlinkSync(file);
}
