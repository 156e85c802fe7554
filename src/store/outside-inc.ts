// Mail that another program's inc puts into a folder. MH's inc syncs nothing, and leaves a part of its work when it fails.
import fs from 'node:fs';
import { messagePath, readFolder, statMessage } from '../mh/folder.ts';
import { errorMessage, ifExists, isMissing } from '../system/errors.ts';
import { openFile, openRegular, syncPath } from '../system/files.ts';
import { Pace } from '../system/pace.ts';
import { syncFileSystem } from '../system/syncfs.ts';
import type { Folder } from './folder.ts';
import { nextNumber, removeIf } from './link.ts';
import { backupPath } from './remove.ts';
import { type Staging, syncFiles } from './staging.ts';

/** A write that finds no room ends at a block's end. */
const SMALLEST_BLOCK = 512;

/** nmh did not take all the messages. Those that it took were removed again. */
export class HandoverFailed extends Error {}

/** Runs nmh's inc on a Maildir. Rejects if that fails. */
export type RunInc = (maildir: string) => Promise<void>;

/**
 * Gives nmh's inc the staged files from `first` on, and resolves with their numbers. It gets them as a Maildir, the one
 * source whose files it does not change: it links each into the folder, and then removes it from the Maildir.
 */
export async function handToInc(
  { directory }: Folder,
  staging: Staging,
  first: number,
  runInc: RunInc,
): Promise<number[]> {
  const pace = new Pace();
  const maildir = fs.mkdtempSync(`${staging.directory}/maildir-`);
  fs.mkdirSync(`${maildir}/new`);
  fs.mkdirSync(`${maildir}/cur`);
  const indexOfInode = new Map<number | undefined, number>();
  const now = new Date();
  // nmh orders a Maildir by modification time, in whole seconds.
  const timeOf = (index: number): number => Math.floor(now.getTime() / 1000) - (staging.inodes.length - index);
  for (let index = first; index < staging.inodes.length; index++) {
    fs.utimesSync(staging.path(index), now, timeOf(index));
    fs.renameSync(staging.path(index), `${maildir}/new/${index}`);
    indexOfInode.set(staging.inodes[index], index);
    if (pace.isDue) await pace.rest();
  }

  const lowest = nextNumber(directory);
  let failure: unknown;
  try {
    await runInc(maildir);
    if (fs.readdirSync(`${maildir}/new`).length > 0) throw new Error('it did not take every message');
    // On a file system without hard links, it has made copies.
    await syncFolder(directory, lowest);
    await syncPath(directory);
  } catch (error) {
    failure = error;
  }
  const numbers = new Array<number>(indexOfInode.size).fill(0);
  for (const number of readFolder(directory).numbers) {
    const stats = number < lowest ? undefined : statMessage(directory, number);
    const index = indexOfInode.get(stats?.ino);
    // An inode alone may have been used again.
    if (index === undefined || stats?.mtimeMs !== timeOf(index) * 1000) continue;
    numbers[index - first] = number;
    // After a failure the source keeps the whole batch, so a part of it in the folder would come a second time.
    if (failure) removeIf(directory, number, stats.ino);
    else setTime(messagePath(directory, number), staging.inodes[index], new Date());
    if (pace.isDue) await pace.rest();
  }
  if (failure) throw new HandoverFailed(errorMessage(failure));
  return numbers;
}

/** Through the name in the folder, so that whoever watches it gets an event. A file that has just been moved is left. */
function setTime(file: string, ino: number, time: Date): void {
  using opened = ifExists(() => openRegular(file));
  if (opened?.stats.ino === ino) fs.futimesSync(opened.fd, time, time);
}

/**
 * Runs a program that adds mail to the folder, and syncs what it has added. `run` resolves with true if the program
 * could not finish its last message, and the whole of that is still in the maildrop.
 */
export async function takeFromProgram({ directory }: Folder, run: () => Promise<boolean>): Promise<void> {
  const lowest = nextNumber(directory);
  if (await run()) {
    const last = nextNumber(directory) - 1;
    const stats = last < lowest ? undefined : statMessage(directory, last);
    if (stats && stats.size % SMALLEST_BLOCK === 0) {
      removeIf(directory, last, stats.ino, stats.size === 0 ? undefined : backupPath(directory, last));
    }
  }
  await syncFolder(directory, lowest);
}

/** Syncs the messages from `lowest` on, and their names. */
async function syncFolder(directory: string, lowest: number): Promise<void> {
  let count = 0;
  while (statMessage(directory, lowest + count)) count++;
  if (count === 0) return;
  using opened = openFile(directory);
  try {
    await syncFiles(count, (index) => messagePath(directory, lowest + index), opened.fd);
  } catch (error) {
    // The user has moved one meanwhile.
    if (!isMissing(error)) throw error;
    await syncFileSystem(opened.fd);
  }
  await syncPath(directory);
}
