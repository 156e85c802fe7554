import fs from 'node:fs';
import type { Profile } from '../config/profile.ts';
import { errorCode, ifExists } from '../system/errors.ts';
import { syncPath, temporaryPath } from '../system/files.ts';
import { Pace } from '../system/pace.ts';
import { linkAsMessage, messagePath, nextNumber, statMessage } from './folder.ts';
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
  let synced: Promise<void> | undefined;
  const removeAll = async (): Promise<void> => {
    const pace = new Pace();
    try {
      for (const number of numbers) {
        const stats = statMessage(directory, number);
        if (stats && confirm?.(number, stats) === false) continue;
        const remove = confirm ? removeIfSame : removeFile;
        if (stats && ifExists(() => remove(directory, number, stats, unlink)) === false) continue;
        gone.push(number);
        if (pace.isDue) await pace.rest();
      }
    } catch (error) {
      // What was removed up to here must still leave the sequences.
      failure = error;
    }
    // Side by side with the sync of the sequences, so that the two can share one commit of the journal.
    if (!fs.existsSync(directory)) return;
    synced = syncPath(directory).catch((error) => {
      failure ??= error;
    });
  };
  await updateSequences(profile, directory, (all) => forget(all, NumberSet.of(gone)), undefined, removeAll).finally(
    () => synced,
  );
  if (failure) throw failure;
}

function removeFile(directory: string, number: number, stats: fs.Stats, unlink: boolean): true {
  const file = messagePath(directory, number);
  if (unlink || isBackedUp(directory, number, stats)) fs.unlinkSync(file);
  else fs.renameSync(file, backupPath(directory, number));
  return true;
}

export function backupPath(directory: string, number: number): string {
  return `${directory}/,${number}`;
}

/** rename(2) does nothing at all when both names are links to one file. */
function isBackedUp(directory: string, number: number, stats: fs.Stats): boolean {
  return stats.nlink > 1 && fs.lstatSync(backupPath(directory, number), { throwIfNoEntry: false })?.ino === stats.ino;
}

/** MH may renumber between a look at a name and its removal. So the file is taken aside, and looked at there. */
function removeIfSame(directory: string, number: number, stats: fs.Stats, unlink: boolean): boolean {
  const keepsBackup = !unlink && !isBackedUp(directory, number, stats);
  const aside = keepsBackup ? backupPath(directory, number) : temporaryPath(directory);
  try {
    fs.renameSync(messagePath(directory, number), aside);
  } catch (error) {
    // Removing mail is how a user makes room, so it must work without any.
    if (errorCode(error) !== 'ENOSPC' && errorCode(error) !== 'EDQUOT') throw error;
    return removeFile(directory, number, stats, unlink);
  }
  const isSame = fs.statSync(aside).ino === stats.ino;
  if (!isSame) putBack(aside, directory, number);
  else if (!keepsBackup) fs.unlinkSync(aside);
  return isSame;
}

/** Makes a file that was removed by mistake a message again, under its number if that is still free. */
export function putBack(file: string, directory: string, number: number): void {
  linkAsMessage(file, directory, fs.existsSync(messagePath(directory, number)) ? nextNumber(directory) : number);
  fs.unlinkSync(file);
}
