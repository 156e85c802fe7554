// Chooses the numbers of new messages.
//
// MH's inc, sortm, burst and `folder -pack` list a folder and then write to numbers that were free, which destroys any
// message that arrived in between. So we first put a marker on the highest number that we need, and then look for
// those programs. One that is not at work by then will see that number, and stay above it.
import fs from 'node:fs';
import { messagePath, statMessage } from '../mh/folder.ts';
import { findAtWork, OVERWRITERS } from '../mh/overwriters.ts';
import type { Folder } from './folder.ts';
import { markerAt, nextNumber, OWN_MARKER, tidy, useFreeName } from './link.ts';

/** The highest number that this process has given in each folder. While that is there, the folder need not be read. */
const lastGiven = new WeakMap<Folder, number>();

/**
 * Chooses a number for each new message: after the last one, or the first free one from the `wanted` on. The highest
 * gets its file at once, from the name `hidden`. Undefined if an MH program is at work. A marker may then be left,
 * which `folder -pack` would stumble over if it vanished, so call `tidy` when the program has ended.
 */
export function reserveNumbers(
  folder: Folder,
  count: number,
  wanted: readonly number[] | undefined,
  hidden: string,
): Float64Array | undefined {
  const { directory } = folder;
  if (findAtWork(OVERWRITERS, directory) !== undefined) return undefined;
  const numbers = wanted ? firstFree(directory, wanted) : afterLast(folder, count);
  lastGiven.delete(folder);
  const last = useFreeName(directory, numbers[count - 1], (name) => fs.symlinkSync(OWN_MARKER, name));
  if (findAtWork(OVERWRITERS, directory) !== undefined || markerAt(directory, last) !== OWN_MARKER) return undefined;
  fs.renameSync(hidden, messagePath(directory, last));
  if (!wanted) lastGiven.set(folder, last);
  return numbers.fill(last, -1);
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
