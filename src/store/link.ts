// Gives files their numbers in a folder: the one way in which a message comes to be in one.
//
// MH's inc, sortm, burst and `folder -pack` list a folder and then write to numbers that were free, which destroys any
// message that arrived in between. So we first put a marker above the numbers that we need, and then look for those
// programs. One that is not at work by then will see the marker, or our highest number, and stay above it.
import fs from 'node:fs';
import path from 'node:path';
import { messagePath, readFolder, statMessage } from '../mh/folder.ts';
import { findAtWork, OVERWRITERS } from '../mh/overwriters.ts';
import { errorCode, ifExists, isNoRoom } from '../system/errors.ts';
import { TEMPORARY_PREFIX, temporaryPath } from '../system/files.ts';
import type { Folder } from './folder.ts';

/** The marker is a symbolic link that leads nowhere, so that nothing can write a message into it. */
const MARKER_TARGET = `${TEMPORARY_PREFIX}marker/none`;
/** Its distance from our numbers. An inc that is at work already will not get that far while we look for it. */
const MARKER_DISTANCE = 1000;
const MARKER_ABANDONED_MS = 60_000;
const TEMPORARY_ABANDONED_MS = 24 * 3600_000;

/** The highest number that this process has given in each folder. While that is there, the folder need not be read. */
const lastGiven = new WeakMap<Folder, number>();

/**
 * Chooses a number for each new message: after the last one, or the first free one from the `wanted` on. If it is safe
 * to use them it calls `linkLast`, which gives the highest its file, and returns them.
 */
export function reserveNumbers(
  folder: Folder,
  count: number,
  wanted: readonly number[] | undefined,
  linkLast: (numbers: Float64Array) => void,
): Float64Array | undefined {
  const { directory } = folder;
  const numbers = wanted ? firstFree(directory, wanted) : afterLast(folder, count);
  const marker = useFreeName(directory, numbers[count - 1] + MARKER_DISTANCE, (name) =>
    fs.symlinkSync(MARKER_TARGET, name),
  );
  try {
    lastGiven.delete(folder);
    if (findAtWork(OVERWRITERS, directory) !== undefined) return undefined;
    linkLast(numbers);
    if (!wanted) lastGiven.set(folder, numbers[count - 1]);
    return numbers;
  } finally {
    // `folder -pack` may have moved it.
    if (!removeMarker(directory, marker)) tidy(directory, 0);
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
  return tidy(directory, MARKER_ABANDONED_MS).reduce((highest, number) => Math.max(highest, number), 0) + 1;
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
  const used = new Set(tidy(directory, MARKER_ABANDONED_MS));
  let number = 0;
  return Float64Array.from(wanted, (lowest) => {
    number = Math.max(lowest, number + 1);
    while (used.has(number)) number++;
    return number;
  });
}

/** Removes the temporary files and markers that a crash has left, and gives the numbers that are in use. */
function tidy(directory: string, markerAgeMs: number): number[] {
  const { numbers, doubtful, temporaries } = readFolder(directory);
  const isOlder = (file: string, ageMs: number): boolean => {
    const stats = fs.lstatSync(file, { throwIfNoEntry: false });
    return stats !== undefined && !stats.isDirectory() && Date.now() + 1 - stats.ctimeMs >= ageMs;
  };
  for (const file of temporaries.map((name) => path.join(directory, name))) {
    if (isOlder(file, TEMPORARY_ABANDONED_MS)) fs.rmSync(file, { force: true });
  }
  const markers = new Set(doubtful.filter((number) => isMarker(messagePath(directory, number))));
  for (const number of markers)
    if (isOlder(messagePath(directory, number), markerAgeMs)) removeMarker(directory, number);
  return markers.size === 0 ? numbers : numbers.filter((number) => !markers.has(number));
}

function isMarker(file: string): boolean {
  const isLink = fs.lstatSync(file, { throwIfNoEntry: false })?.isSymbolicLink();
  return isLink === true && ifExists(() => fs.readlinkSync(file)) === MARKER_TARGET;
}

function removeMarker(directory: string, number: number): boolean {
  return isMarker(messagePath(directory, number)) && removeIf(directory, number, isMarker);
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
