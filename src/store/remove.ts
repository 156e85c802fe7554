// Takes messages out of a folder: by ourselves, or by the user's rmmproc.

import fs from 'node:fs';
import { statMessage } from '../mh/folder.ts';
import { NumberSet } from '../mh/number-set.ts';
import { RENUMBERERS, waitForMh } from '../mh/overwriters.ts';
import { readSequences, type Sequences } from '../mh/sequences.ts';
import { type FileFacts, lstatPath } from '../system/directory-reader.ts';
import { syncPath } from '../system/files.ts';
import { Pace } from '../system/pace.ts';
import type { Folder } from './folder.ts';
import { removeIf } from './link.ts';
import { type Filed, isSameFile } from './message.ts';
import { type Rmmproc, runOnStage } from './programs/stage.ts';
import { forget, formatSequences, renumberSequences, updateSequences } from './sequences.ts';

const MAX_TRIES = 5;

/** How messages are removed: for good, as MH's backups such as `,5`, or by the user's program. */
export type Remover = { unlink: boolean } | Rmmproc;

export interface RemoveOptions<Each> {
  /** Asked just before each removal whether it is still wanted. */
  confirm?(message: Each): boolean;
  /** Called now and then, as a sign of life. */
  alive?(): void;
  /** How long to wait for an MH program to leave the folder. */
  waitMs?: number;
}

/**
 * Removes messages and takes them out of the sequences, and resolves once both are on disk. Gives those that it had to
 * leave: their files have changed, or they were not confirmed, or the rmmproc kept them. One that has gone is no fault.
 */
export async function remove<Each extends Filed>(
  folder: Folder,
  messages: readonly Each[],
  remover: Remover,
  { confirm = () => true, alive = () => {}, waitMs }: RemoveOptions<Each> = {},
): Promise<Each[]> {
  let pending = messages;
  if (pending.length === 0 || !fs.existsSync(folder.directory)) return [];
  for (let tries = 0; tries < MAX_TRIES; tries++) {
    await waitForMh(RENUMBERERS, folder.directory, waitMs);
    if (!('unlink' in remover)) return runRemover(folder, pending, remover, confirm, alive, waitMs);
    const targets = await folder.locked(() => removeFiles(folder, pending, remover.unlink, confirm, alive));
    if (folder.isBehind) throw new Error(folder.doubt);
    // A message that was renumbered or annotated in the meantime is found again by its id.
    const left = targets.filter(({ message, isGone }) => ('id' in message ? folder.current(message) : !isGone));
    if (left.every(({ message, file }) => !('id' in message) || folder.has(file)))
      return left.map(({ message }) => message);
    pending = left.map(({ message }) => message);
  }
  throw new Error('another program keeps renumbering them');
}

/** One try to remove a message. */
interface Target<Each> {
  message: Each;
  /** The message as it was just before. */
  file: Filed;
  /** Whether it has left that number. */
  isGone: boolean;
}

function findTargets<Each extends Filed>(folder: Folder, messages: readonly Each[]): Target<Each>[] {
  return messages.flatMap((message) => {
    const file = folder.current(message);
    return file ? { message, file, isGone: false } : [];
  });
}

/** Within `locked`. The files go under the lock on the sequences, so new mail that takes a freed number keeps its own. */
async function removeFiles<Each extends Filed>(
  folder: Folder,
  messages: readonly Each[],
  unlink: boolean,
  confirm: (message: Each) => boolean,
  alive: () => void,
): Promise<Target<Each>[]> {
  const { profile, directory, isTracked } = folder;
  const sequencesBefore = isTracked && formatSequences(await readSequences(profile, directory));
  if (isTracked) await folder.update();
  const before = folder.snapshot;
  const targets = findTargets(folder, messages);
  let failure: unknown;
  let synced: Promise<void> | undefined;
  const removeAll = async (): Promise<void> => {
    const pace = new Pace();
    try {
      for (const target of targets) {
        const { message, file } = target;
        const stats = statMessage(directory, file.number);
        target.isGone =
          !stats || (isSameFile(file, stats) && confirm(message) && removeFile(directory, file, stats, unlink));
        if (!pace.isDue) continue;
        alive();
        await pace.rest();
      }
    } catch (error) {
      // What was removed up to here must still leave the sequences.
      failure = error;
    }
    // Side by side with the sync of the sequences, so that the two can share one commit of the journal.
    synced = syncPath(directory).catch((error) => {
      failure ??= error;
    });
  };
  let written: string | undefined;
  const change = (all: Sequences): void => {
    // If they have changed, it may be that MH has renumbered them with the files, and they fit `before` no more.
    const fitsBefore = formatSequences(all) === sequencesBefore;
    forget(all, NumberSet.of(targets.flatMap(({ file, isGone }) => (isGone ? file.number : []))));
    written = fitsBefore ? formatSequences(all) : undefined;
  };
  await updateSequences(folder, change, undefined, removeAll).finally(() => synced);
  if (failure) throw failure;
  if (isTracked) await folder.update();
  if (written !== undefined) await renumberSequences(folder, before, written);
  return targets;
}

function removeFile(directory: string, { number, ino }: Filed, stats: FileFacts, unlink: boolean): boolean {
  const backup = backupPath(directory, number);
  // rename(2) does nothing at all when both names are links to one file.
  const isBackedUp = !unlink && stats.nlink > 1 && lstatPath(backup)?.ino === ino;
  return removeIf(directory, number, ino, unlink || isBackedUp ? undefined : backup);
}

export function backupPath(directory: string, number: number): string {
  return `${directory}/,${number}`;
}

async function runRemover<Each extends Filed>(
  folder: Folder,
  messages: readonly Each[],
  remover: Rmmproc,
  confirm: (message: Each) => boolean,
  alive: () => void,
  waitMs?: number,
): Promise<Each[]> {
  if (folder.isTracked) await folder.refresh({ quick: true });
  const targets = findTargets(folder, messages).filter(({ message, file }) => folder.has(file) && confirm(message));
  const sequences = await readSequences(folder.profile, folder.directory);
  const { taken, failure } = await runOnStage(
    folder,
    targets.map(({ file }) => file),
    sequences,
    remover,
    alive,
  );
  const gone = new Set(targets.flatMap(({ message, file }) => (taken.has(file) ? message : [])));
  const left = await remove(folder, [...gone], { unlink: true }, { alive, waitMs });
  if (failure) throw failure;
  return [...left, ...messages.filter((message) => !gone.has(message) && folder.current(message))];
}
