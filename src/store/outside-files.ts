// Files that are named by their paths, as `refile -file` takes them.
import fs from 'node:fs';
import path from 'node:path';
import { ifExists } from '../system/errors.ts';
import { syncPath } from '../system/files.ts';
import { add } from './add.ts';
import type { Folder } from './folder.ts';
import { fileOf, isSameFile, type MessageFile } from './message.ts';
import { linkFile } from './move.ts';

/** A file as it was seen. */
export interface OutsideFile extends Omit<MessageFile, 'number'> {
  path: string;
}

export function findFile(file: string): OutsideFile {
  const stats = ifExists(() => fs.statSync(file));
  if (!stats?.isFile()) throw new Error(stats ? `${file} is not a regular file` : `there is no file ${file}`);
  return { ...fileOf(0, stats), path: file };
}

/** Makes the files messages of the folder too. Gives what each has become, or undefined if it has gone or changed. */
export async function copyFiles(files: readonly OutsideFile[], to: Folder): Promise<(MessageFile | undefined)[]> {
  const { numbers, inodes } = await add(to, {
    count: files.length,
    link: (index, name) => linkFile(files[index].path, files[index], name),
    sequences: () => [],
    facts: () => ({}),
  });
  return files.map((_, index) => to.files([numbers[index]]).find(({ ino }) => ino === inodes[index]));
}

/** Deletes the files, or has `rmmproc` remove them. Gives those that it left because they have changed. */
export async function removeFiles(
  files: readonly OutsideFile[],
  rmmproc?: (paths: string[]) => Promise<void>,
): Promise<OutsideFile[]> {
  const changed = files.filter((file) => !isSameFile(file, fs.statSync(file.path, { throwIfNoEntry: false })));
  const paths = files.filter((file) => !changed.includes(file)).map((file) => file.path);
  if (!rmmproc) for (const file of paths) fs.unlinkSync(file);
  else if (paths.length > 0) await rmmproc(paths);
  for (const directory of new Set(paths.map((file) => path.dirname(file)))) await syncPath(directory);
  return changed;
}
