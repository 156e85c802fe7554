// Runs an rmmproc so that it cannot take another message than those that are meant, whatever the desk does meanwhile.
//
// It runs on a stage: an MH directory of its own, whose current folder has the real one's name but holds only links to
// those messages. Every other name there is a symbolic link to the real thing, so `refile +trash` reaches the real trash.
import fs from 'node:fs';
import os from 'node:os';
import path from 'node:path';
import type { Profile } from '../../config/profile.ts';
import { isMmhUser, settingsForMh } from '../../mh/context.ts';
import { type DataEntry, formatDataFile, toStored } from '../../mh/data-file.ts';
import { ensureDirectory, isBackupName, messageNumber, messagePath } from '../../mh/folder.ts';
import { NumberSet } from '../../mh/number-set.ts';
import { hasPublicSequences, type Place, PUBLIC_NAMING, type Sequences, toEntries } from '../../mh/sequences.ts';
import { lstatPath } from '../../system/directory-reader.ts';
import { ifExists, isNoRoom } from '../../system/errors.ts';
import { openRegular, syncPath, temporaryPath } from '../../system/files.ts';
import { linkOrCopy } from '../../system/link-file.ts';
import { Pace } from '../../system/pace.ts';
import { WorkDirectory } from '../files/work-directory.ts';
import { nextNumber, useFreeName } from '../link.ts';
import { isSameFile, type MessageFile } from '../message.ts';

/** Linux grants at least 128 KiB for a program's arguments, its environment and their pointers. */
const NUMBERS_PER_RUN = 5000;

export interface Stage {
  /** The folder on the stage, and how to name it to an MH command. */
  directory: string;
  argument: string;
  /** What leads MH's commands there. */
  env: Record<string, string>;
}

/** The user's program for removing messages. */
export interface Rmmproc {
  /** Whether it has the syntax of rmm. */
  isRmm: boolean;
  /** Rejects if it fails. */
  run(stage: Stage, numbers: string[], alive: () => void): Promise<void>;
}

export interface StageResult<File> {
  /** Those that the program took from the stage. The caller removes their originals. */
  taken: Set<File>;
  failure?: unknown;
}

/** Resolves once all that the program has left on the stage, such as backups, is in its real place and on disk. */
export async function runOnStage<File extends MessageFile>(
  place: Place,
  files: readonly File[],
  sequences: Sequences,
  rmmproc: Rmmproc,
  alive: () => void,
): Promise<StageResult<File>> {
  if (files.length === 0) return { taken: new Set() };
  let work: WorkDirectory | undefined;
  const setUp = async (parent: string): Promise<[Stage, Map<File, number>]> => {
    await work?.remove();
    work = await WorkDirectory.create(parent);
    const stage = buildStage(place, work.path);
    const inodes = await linkMessages(place.directory, files, stage.directory);
    writeSequences(place.profile, stage.directory, sequences, NumberSet.of(files.map(({ number }) => number)));
    return [stage, inodes];
  };
  try {
    // Removing mail is how a user makes room, so it must work without any.
    const [stage, inodes] = await setUp(place.directory).catch((error) =>
      isNoRoom(error) ? setUp(os.tmpdir()) : Promise.reject(error),
    );
    const isLeft = (file: File): boolean =>
      lstatPath(messagePath(stage.directory, file.number))?.ino === inodes.get(file);
    const failure = await runInBatches(rmmproc, stage, [...inodes.keys()], isLeft, alive).catch((error) => error);
    const taken = new Set([...inodes.keys()].filter((file) => !isLeft(file)));
    for (const file of inodes.keys()) if (!taken.has(file)) fs.unlinkSync(messagePath(stage.directory, file.number));
    await bringBack(place, stage.directory, path.join(work?.path ?? '', 'Mail'), place.profile.mhDirectory);
    return { taken, failure };
  } finally {
    await work?.remove();
  }
}

async function runInBatches<File extends MessageFile>(
  { run, isRmm }: Rmmproc,
  stage: Stage,
  files: readonly File[],
  isLeft: (file: File) => boolean,
  alive: () => void,
): Promise<void> {
  for (let start = 0; start < files.length; start += NUMBERS_PER_RUN) {
    // With no numbers at all, rmm would remove the current message.
    for (let batch = files.slice(start, start + NUMBERS_PER_RUN); batch.length > 0; ) {
      const numbers = batch.map(({ number }) => String(number));
      batch = await run(stage, numbers, alive).then(
        () => [],
        (error) => {
          // rmm stops at a number that has gone, so it gets the rest again.
          const left = batch.filter(isLeft);
          if (left.length === batch.length || (!isRmm && left.length > 0)) throw error;
          return left;
        },
      );
    }
  }
}

/** The folder's name on the stage: its own, unless the context could not hold that. */
function nameOnStage({ profile, directory }: Place): string {
  const name = path.relative(profile.mhDirectory, directory);
  const isPlain = /^[^\s.@+]/.test(name) && !/\p{Cc}|\s$/u.test(name) && Buffer.byteLength(name) < 500;
  return isPlain ? name : 'mhpopd-removal';
}

function buildStage(place: Place, top: string): Stage {
  const { profile } = place;
  const name = nameOnStage(place);
  const root = path.join(top, 'Mail');
  let [real, directory] = [profile.mhDirectory, root];
  for (const level of name.split('/')) {
    mirror(real, directory, (entry) => entry !== level);
    [real, directory] = [path.join(real, level), path.join(directory, level)];
  }
  const isShown = (entry: string): boolean => !/^\d+$/.test(entry) && !isBackupName(entry);
  mirror(place.directory, directory, (entry) => isShown(entry) && entry !== profile.settings.mhSequences);
  if (profile.mhEntries.size === 0) return { directory, argument: `+${directory}`, env: {} };

  const write = (file: string, entries: DataEntry[]): string => {
    fs.writeFileSync(path.join(top, file), formatDataFile(entries), { encoding: 'latin1', mode: 0o600 });
    return path.join(top, file);
  };
  // The del-hook would be told of files on the stage, so the caller runs it.
  const theirs = [...profile.mhEntries].filter(
    ([key]) => !['path', 'context', 'del-hook', 'current-folder', 'welcome'].includes(key),
  );
  const profileFile = write('profile', [
    { name: 'Path', value: toStored(root) },
    { name: 'Welcome', value: 'disable' },
    ...theirs.map(([key, value]) => ({ name: toStored(key), value: toStored(value) })),
    ...settingsForMh(profile).filter((setting) => !profile.mhEntries.has(setting.name.toLowerCase())),
  ]);
  const context = write('context', [{ name: 'Current-Folder', value: toStored(name) }]);
  const env: Stage['env'] = isMmhUser(profile)
    ? { MMHP: profileFile, MMHC: context }
    : { MH: profileFile, MHCONTEXT: context };
  return { directory, argument: `+${name}`, env };
}

/** Makes `directory`, with a symbolic link for each entry of `real` that is wanted. */
function mirror(real: string, directory: string, isWanted: (entry: string) => boolean): void {
  fs.mkdirSync(directory, 0o700);
  for (const entry of ifExists(() => fs.readdirSync(real)) ?? []) {
    if (!isOurs(entry) && isWanted(entry)) fs.symlinkSync(path.join(real, entry), path.join(directory, entry));
  }
}

const isOurs = (entry: string): boolean => /^\.mhpopd[.-]/.test(entry);

/** Gives the inode that each has on the stage. One that has gone or changed is left out. */
async function linkMessages<File extends MessageFile>(
  from: string,
  files: readonly File[],
  to: string,
): Promise<Map<File, number>> {
  const inodes = new Map<File, number>();
  const pace = new Pace();
  for (const file of files) {
    if (pace.isDue) await pace.rest();
    using opened = ifExists(() => openRegular(messagePath(from, file.number)));
    if (!opened || !isSameFile(file, opened.stats)) continue;
    inodes.set(file, linkOrCopy(opened.fd, opened.stats, messagePath(to, file.number)));
  }
  return inodes;
}

/** For `refile -retainsequences`. */
function writeSequences(profile: Profile, directory: string, sequences: Sequences, numbers: NumberSet): void {
  const staged = new Map(Array.from(sequences, ([name, members]) => [name, members.intersect(numbers)]));
  staged.delete('cur');
  const text = formatDataFile(toEntries([], PUBLIC_NAMING, staged));
  if (text === '' || !hasPublicSequences(profile)) return;
  fs.writeFileSync(path.join(directory, profile.settings.mhSequences), text, 'latin1');
}

/** Gives each file that the program has made below `from` its name below `to`. `staged` is the folder on the stage. */
async function bringBack(place: Place, staged: string, from: string, to: string): Promise<void> {
  const real = from === staged ? place.directory : to;
  const wasThere = fs.existsSync(real);
  await ensureDirectory(place.profile, real);
  let hasNews = false;
  for (const entry of fs.readdirSync(from, { withFileTypes: true })) {
    const [source, target] = [from, real].map((directory) => path.join(directory, entry.name));
    if (isOurs(entry.name) || (wasThere && entry.name === place.profile.settings.mhSequences)) continue;
    if (entry.isDirectory()) await bringBack(place, staged, source, target);
    if (!entry.isFile()) continue;
    hasNews = true;
    using opened = openRegular(source);
    const link = (name: string): void => void linkOrCopy(opened.fd, opened.stats, name);
    if (messageNumber(entry.name) !== undefined) {
      useFreeName(real, wasThere ? nextNumber(real) : Number(entry.name), link);
    } else {
      const temporary = temporaryPath(real);
      link(temporary);
      fs.renameSync(temporary, target);
      // rename(2) does nothing at all when both names are links to one file.
      fs.rmSync(temporary, { force: true });
    }
  }
  if (hasNews) await syncPath(real);
}
