// Takes messages out of a folder: by ourselves, or by the user's rmmproc.
import fs from 'node:fs';
import { statMessage } from '../mh/folder.ts';
import { NumberSet } from '../mh/number-set.ts';
import { RENUMBERERS, waitForMh } from '../mh/overwriters.ts';
import type { Sequences } from '../mh/sequences.ts';
import { syncPath } from '../system/files.ts';
import { Pace } from '../system/pace.ts';
import type { Folder } from './folder.ts';
import { putBack, removeIf } from './link.ts';
import { type Filed, isSameFile, isStillThere } from './message.ts';
import { forget, pruneSequences, renumberSequences, updateSequences } from './sequences.ts';

const MAX_TRIES = 5;
/** Linux grants at least 128 KiB for a program's arguments, its environment and their pointers. */
const NUMBERS_PER_RUN = 5000;

/** How messages are removed. */
export type Remover =
  /** For good, or else message 5 becomes MH's backup `,5`. */
  | { unlink: boolean }
  /** By a program, which `run` starts on these numbers. It resolves with why that failed, or with ''. */
  | { run(folder: Folder, numbers: string[], alive: () => void): Promise<string>; isRmm: boolean };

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
  { confirm, alive = () => {}, waitMs }: RemoveOptions<Each> = {},
): Promise<Each[]> {
  let pending = [...messages];
  if (pending.length === 0 || !fs.existsSync(folder.directory)) return [];
  for (let tries = 1; ; tries++) {
    await waitForMh(RENUMBERERS, folder.directory, waitMs);
    if (folder.isTracked) await folder.refresh({ quick: true });
    const tried = new Map(pending.map((message) => [message, folder.current(message)]));
    const originals = new Map<Filed, Each>();
    for (const [message, now] of tried) if (now) originals.set(now, message);
    const isWanted = (file: Filed): boolean => confirm?.(originals.get(file) as Each) !== false;

    const files = [...originals.keys()];
    const before = folder.snapshot;
    let written: Sequences | undefined;
    const keep = (sequences: Sequences): void => {
      written = sequences;
    };
    const left =
      'unlink' in remover
        ? await folder.locked(() => removeFiles(folder, files, remover.unlink, isWanted, alive, keep))
        : await runRemover(folder, files, remover, isWanted, alive);
    if (!folder.isTracked) return left as Each[];

    // A message that was renumbered or annotated in the meantime is found again by its id.
    folder.survey.suspect(files.map(({ number }) => number));
    await folder.refresh({ quick: true });
    if (folder.isBehind) throw new Error(folder.doubt);
    if (written && (await renumberSequences(folder, before, written))) await folder.refresh({ quick: true });
    pending = pending.filter((message) => folder.current(message));
    if (pending.every((message) => isStillThere(folder.directory, tried.get(message) ?? message))) return pending;
    if (tries === MAX_TRIES) throw new Error('another program keeps renumbering them');
  }
}

/** Gives those that it left. It all happens under the lock on the sequences, so new mail that takes a freed number keeps its own. */
async function removeFiles(
  folder: Folder,
  files: readonly Filed[],
  unlink: boolean,
  isWanted: (file: Filed) => boolean,
  alive: () => void,
  onSequences: (written: Sequences) => void,
): Promise<Filed[]> {
  const { directory } = folder;
  const gone: number[] = [];
  const left: Filed[] = [];
  let failure: unknown;
  let synced: Promise<void> | undefined;
  const removeAll = async (): Promise<void> => {
    const pace = new Pace();
    try {
      for (const file of files) {
        const stats = statMessage(directory, file.number);
        if (stats && !(isSameFile(file, stats) && isWanted(file) && removeFile(directory, file, stats, unlink)))
          left.push(file);
        else gone.push(file.number);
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
  const change = (all: Sequences): void => {
    forget(all, NumberSet.of(gone));
    onSequences(all);
  };
  await updateSequences(folder, change, undefined, removeAll).finally(() => synced);
  if (failure) throw failure;
  return left;
}

function removeFile(directory: string, { number, ino }: Filed, stats: fs.Stats, unlink: boolean): boolean {
  const backup = backupPath(directory, number);
  // rename(2) does nothing at all when both names are links to one file.
  const isBackedUp = !unlink && stats.nlink > 1 && fs.lstatSync(backup, { throwIfNoEntry: false })?.ino === ino;
  const isMeant = (file: string): boolean => fs.statSync(file, { throwIfNoEntry: false })?.ino === ino;
  return removeIf(directory, number, isMeant, unlink || isBackedUp ? undefined : backup);
}

export function backupPath(directory: string, number: number): string {
  return `${directory}/,${number}`;
}

async function runRemover(
  folder: Folder,
  files: readonly Filed[],
  { run, isRmm }: Extract<Remover, { isRmm: boolean }>,
  isWanted: (file: Filed) => boolean,
  alive: () => void,
): Promise<Filed[]> {
  const { directory, profile } = folder;
  const isThere = (file: Filed): boolean => isStillThere(directory, file);
  try {
    for (let start = 0; start < files.length; start += NUMBERS_PER_RUN) {
      if (start > 0) await waitForMh(RENUMBERERS, directory);
      let batch = files.slice(start, start + NUMBERS_PER_RUN).filter((file) => isThere(file) && isWanted(file));
      // With no numbers at all, rmm would remove the current message.
      while (batch.length > 0) {
        const restore = isRmm && !profile.mhEntries.has('rmmproc') ? watchBackups(directory, batch) : undefined;
        const failure = await run(
          folder,
          batch.map(({ number }) => String(number)),
          alive,
        );
        await restore?.();
        if (failure === '') break;
        // rmm removes nothing if one of its numbers has just gone, so it gets the rest again.
        const left = batch.filter(isThere);
        if (left.length === batch.length || (!isRmm && left.length > 0)) throw new Error(failure);
        batch = left;
      }
    }
  } finally {
    if (!isRmm) await pruneSequences(folder);
  }
  await syncPath(directory);
  return files.filter(isThere);
}

/**
 * If the folder is renumbered while rmm starts, rmm removes other messages than we meant. Call the result when it has
 * ended, to bring those back from its backups.
 */
function watchBackups(directory: string, meant: readonly Filed[]): () => Promise<void> {
  const inodeOf = (number: number): number | undefined =>
    fs.statSync(backupPath(directory, number), { throwIfNoEntry: false })?.ino;
  const before = meant.map(({ number }) => inodeOf(number));
  return async () => {
    const wrong = meant.filter(({ number, ino }, index) => ![undefined, ino, before[index]].includes(inodeOf(number)));
    if (wrong.length === 0) return;
    await waitForMh(RENUMBERERS, directory).catch(() => {});
    for (const { number } of wrong) putBack(backupPath(directory, number), directory, number);
    await syncPath(directory);
    throw new Error(`${directory} was renumbered while rmm ran; what it removed by mistake is back`);
  };
}
