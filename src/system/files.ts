import fs from 'node:fs';
import path from 'node:path';
import { promisify } from 'node:util';
import { SharedRun } from './shared-run.ts';

export const fsync: (fd: number) => Promise<void> = promisify(fs.fsync);

/** Opens a regular file. A FIFO or device in its place is an error, never a call that blocks. */
export function openRegular(
  file: string | Buffer,
  flags: number = fs.constants.O_RDONLY,
  mode?: number,
): { fd: number; stats: fs.Stats } {
  const fd = fs.openSync(file, flags | fs.constants.O_NONBLOCK | fs.constants.O_NOCTTY, mode);
  const stats = fs.fstatSync(fd);
  if (stats.isFile()) return { fd, stats };
  fs.closeSync(fd);
  throw Object.assign(new Error(`${file} is not a regular file`), { code: 'EFTYPE' });
}

/** Reads `length` bytes from `position`, or fewer at the end of the file. */
export function readAt(fd: number, position: number, length: number): Buffer {
  const buffer = Buffer.allocUnsafe(length);
  let filled = 0;
  while (filled < length) {
    const count = fs.readSync(fd, buffer, filled, length - filled, position + filled);
    if (count === 0) return buffer.subarray(0, filled);
    filled += count;
  }
  return buffer;
}

/** Reads a whole regular file, and refuses one over `limit` bytes. */
export function readBounded(file: string, limit: number): { data: Buffer; stats: fs.Stats } {
  const { fd, stats } = openRegular(file);
  try {
    if (stats.size > limit) {
      throw Object.assign(new Error(`${file} is larger than the limit of ${limit} bytes`), { code: 'EFBIG' });
    }
    return { data: readAt(fd, 0, stats.size), stats };
  } finally {
    fs.closeSync(fd);
  }
}

/** Writes all of `data`: a nearly full disk takes part of a write before it fails the next one. */
export function writeAll(fd: number, data: Uint8Array, position?: number): void {
  for (let done = 0; done < data.length; ) {
    done += fs.writeSync(fd, data, done, data.length - done, position === undefined ? null : position + done);
  }
}

/** Writes `data` at the end of a file of this `length`, all of it or none. */
export function appendWhole(file: string, length: number, data: Uint8Array): void {
  const { fd } = openRegular(file, fs.constants.O_WRONLY);
  try {
    writeAll(fd, data, length);
  } catch (error) {
    fs.ftruncateSync(fd, length);
    throw error;
  } finally {
    fs.closeSync(fd);
  }
}

const syncs = new Map<string, SharedRun>();

/** Syncs a file, or the names in a directory. Messages that are stored at once share the sync of their folder. */
export async function syncPath(target: string): Promise<void> {
  const shared = syncs.get(target) ?? new SharedRun();
  syncs.set(target, shared);
  try {
    await shared.run(() => syncNow(target));
  } finally {
    if (shared.isIdle) syncs.delete(target);
  }
}

async function syncNow(target: string): Promise<void> {
  const fd = fs.openSync(target, fs.constants.O_RDONLY | fs.constants.O_NONBLOCK);
  try {
    await fsync(fd);
  } finally {
    fs.closeSync(fd);
  }
}

export const TEMPORARY_PREFIX = '.mhpopd-tmp.';
let temporaryStem: string | undefined;
let temporaryCount = 0;

/** A fresh name in `directory` that MH commands pass over. */
export function temporaryPath(directory: string): string {
  // The global is loaded at first use, while importing node:crypto would slow the start of every command.
  temporaryStem ??= `${TEMPORARY_PREFIX}${crypto.randomUUID()}.`;
  return path.join(directory, temporaryStem + temporaryCount++);
}

/** Replaces a file so that a crash leaves the old content or the new, and resolves once the new is on disk. */
export async function replaceFile(file: string, data: Uint8Array | string, mode: number): Promise<void> {
  const directory = path.dirname(file);
  const temporary = temporaryPath(directory);
  const fd = fs.openSync(temporary, 'wx', mode);
  try {
    fs.fchmodSync(fd, mode);
    writeAll(fd, typeof data === 'string' ? Buffer.from(data) : data);
    await fsync(fd);
    fs.renameSync(temporary, file);
  } catch (error) {
    fs.rmSync(temporary, { force: true });
    throw error;
  } finally {
    fs.closeSync(fd);
  }
  await syncPath(directory);
}
