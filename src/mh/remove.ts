import fs from 'node:fs';
import type { Profile } from '../config/profile.ts';
import { ifExists } from '../system/errors.ts';
import { syncPath } from '../system/files.ts';
import { Pace } from '../system/pace.ts';
import { messagePath, statMessage } from './folder.ts';
import { NumberSet } from './number-set.ts';
import { forget, updateSequences } from './sequences.ts';

export interface RemoveOptions {
  /** Removes the files for good. Otherwise message 5 becomes MH's backup `,5`. */
  unlink: boolean;
  /** Asked just before each removal whether the number still holds the message that was meant. */
  confirm?(number: number, stats: fs.Stats): boolean;
}

/**
 * Removes messages and takes them out of the sequences, and resolves once both are on disk. A number that is gone
 * is skipped. It all happens under the lock on the sequences, so new mail that takes a freed number keeps its own.
 */
export async function removeMessages(
  profile: Profile,
  directory: string,
  numbers: Iterable<number>,
  { unlink, confirm }: RemoveOptions,
): Promise<void> {
  const gone: number[] = [];
  let failure: unknown;
  const removeAll = async (): Promise<void> => {
    const pace = new Pace();
    try {
      for (const number of numbers) {
        const stats = statMessage(directory, number);
        if (stats && confirm?.(number, stats) === false) continue;
        if (stats) ifExists(() => removeFile(directory, number, stats, unlink));
        gone.push(number);
        if (pace.isDue) await pace.rest();
      }
    } catch (error) {
      // What was removed up to here must still leave the sequences.
      failure = error;
    }
    if (fs.existsSync(directory)) await syncPath(directory);
  };
  await updateSequences(profile, directory, (all) => forget(all, NumberSet.of(gone)), undefined, removeAll);
  if (failure) throw failure;
}

function removeFile(directory: string, number: number, stats: fs.Stats, unlink: boolean): void {
  const file = messagePath(directory, number);
  const backup = `${directory}/,${number}`;
  // rename(2) does nothing at all when both names are links to one file.
  const isBackedUp = (): boolean =>
    stats.nlink > 1 && fs.lstatSync(backup, { throwIfNoEntry: false })?.ino === stats.ino;
  if (unlink || isBackedUp()) fs.unlinkSync(file);
  else fs.renameSync(file, backup);
}
