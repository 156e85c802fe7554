// A second name for a file that is open, which cannot turn out to be another file as one given by its path can.
import fs from 'node:fs';
import path from 'node:path';
import { ignoring } from './errors.ts';
import { temporaryPath } from './files.ts';
import { declareChecked } from './libc.ts';

const linkat = declareChecked('int linkat(int, const char *, int, const char *, int)');
const AT_FDCWD = -100;
const AT_SYMLINK_FOLLOW = 0x400;
const CANNOT_LINK = ['EXDEV', 'EPERM', 'EMLINK', 'ENOTSUP', 'ENOSYS'];

/** Makes `name` a hard link, or else a synced copy with the same mode and times. Gives its inode. It never overwrites. */
export function linkOrCopy(fd: number, stats: fs.Stats, name: string): number {
  const source = `/proc/self/fd/${fd}`;
  if (ignoring(CANNOT_LINK, () => linkat(AT_FDCWD, source, AT_FDCWD, name, AT_SYMLINK_FOLLOW)) === 0) return stats.ino;
  const temporary = temporaryPath(path.dirname(name));
  const copy = fs.openSync(temporary, 'wx', 0o600);
  try {
    fs.copyFileSync(source, temporary);
    fs.futimesSync(copy, stats.atimeMs / 1000, stats.mtimeMs / 1000);
    fs.fsyncSync(copy);
    fs.linkSync(temporary, name);
    return fs.fstatSync(copy).ino;
  } finally {
    fs.closeSync(copy);
    fs.rmSync(temporary, { force: true });
  }
}
