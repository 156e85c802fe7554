// The files that MH programs rewrite in place under a lock: sequences and the context.
import fs from 'node:fs';
import os from 'node:os';
import path from 'node:path';
import type { Profile } from '../config/profile.ts';
import { isMissing } from '../system/errors.ts';
import { fsync, readAt, syncPath, writeAll } from '../system/files.ts';
import { type LockedFile, lockFile } from './lock.ts';

export interface DataEntry {
  /** Undefined for a line that is no entry. Its text is in `value`, and is written back as it was. */
  name: string | undefined;
  value: string;
}

const MAX_BYTES = 16 * 1024 * 1024;

// Read as Latin-1, so that bytes in any encoding come back unchanged. These two convert the values that are names.
export const toStored = (text: string): string => Buffer.from(text).toString('latin1');
export const fromStored = (stored: string): string => Buffer.from(stored, 'latin1').toString();

export function parseDataFile(text: string): DataEntry[] {
  const entries: DataEntry[] = [];
  const trim = (part: string): string => {
    let [start, end] = [0, part.length];
    while (start < end && part[start] <= ' ') start++;
    while (end > start && part[end - 1] <= ' ') end--;
    return part.slice(start, end);
  };
  for (const line of text.split('\n')) {
    const content = trim(line);
    if (content === '') continue;
    const previous = entries.at(-1);
    const colon = content.indexOf(':');
    const continues = /^[ \t]/.test(line) && previous !== undefined;
    // Joined to a line that is no entry, one with a colon would make it one.
    if (continues && previous.name === undefined) previous.value += `\n ${content}`;
    else if (continues) previous.value += previous.value === '' ? content : ` ${content}`;
    else if (colon > 0) entries.push({ name: trim(content.slice(0, colon)), value: trim(content.slice(colon + 1)) });
    else entries.push({ name: undefined, value: content });
  }
  return entries;
}

export function formatDataFile(entries: readonly DataEntry[]): string {
  return entries.map(({ name, value }) => (name === undefined ? `${value}\n` : `${name}: ${value}\n`)).join('');
}

function readText(file: string, fd: number): string {
  const { size } = fs.fstatSync(fd);
  if (size > MAX_BYTES) throw new Error(`${file} is larger than the limit of ${MAX_BYTES} bytes`);
  return readAt(fd, 0, size).toString('latin1');
}

async function lockIfExists(
  profile: Profile,
  file: string,
  shared: boolean,
  waitMs?: number,
): Promise<LockedFile | undefined> {
  try {
    if (!fs.existsSync(file)) return undefined;
    return await lockFile(file, { method: profile.settings.datalocking, shared, waitMs });
  } catch (error) {
    if (isMissing(error)) return undefined;
    throw error;
  }
}

export async function readDataFile(profile: Profile, file: string, waitMs?: number): Promise<DataEntry[]> {
  if (file === os.devNull) return [];
  using locked = await lockIfExists(profile, file, true, waitMs);
  return locked ? parseDataFile(readText(file, locked.fd)) : [];
}

/**
 * Reads, changes and writes the file under one lock, and resolves once the change is on disk.
 * For a missing file `change` is first tried on no entries, so that no empty file is made.
 * `first` is work that must look like one step with the change: it runs before it, under the same lock.
 */
export async function updateDataFile(
  profile: Profile,
  file: string,
  change: (entries: DataEntry[]) => DataEntry[],
  first?: () => Promise<void>,
): Promise<void> {
  // MHCONTEXT=/dev/null is how MH scripts ask for no context.
  if (file === os.devNull) return first?.();
  const existing = await lockIfExists(profile, file, false);
  if (!existing) {
    await first?.();
    if (change([]).length === 0) return;
  }
  using locked = existing ?? (await lockFile(file, { method: profile.settings.datalocking, createMode: 0o644 }));
  if (existing) await first?.();
  const before = readText(file, locked.fd);
  const after = formatDataFile(change(parseDataFile(before)));
  if (after === before) return;
  overwrite(locked.fd, before.length, after);
  await fsync(locked.fd);
  // nmh sleeps for a second when it meets the lock.
  locked.release();
  if (!existing) await syncPath(path.dirname(file));
}

// nmh waits for its lock on this inode, so the file cannot be replaced by a rename. Instead each step leaves a
// valid file: spare room is a blank continuation line. A full disk fails the first step, which changes no entry.
function overwrite(fd: number, oldLength: number, text: string): void {
  const blankLine = (length: number): string => (length > 0 ? `${' '.repeat(length - 1)}\n` : '');
  try {
    if (oldLength > 0) writeAll(fd, Buffer.from(blankLine(text.length - oldLength)), oldLength);
    if (text !== '') writeAll(fd, Buffer.from(text + blankLine(oldLength - text.length), 'latin1'), 0);
  } catch (error) {
    fs.ftruncateSync(fd, oldLength);
    throw error;
  }
  if (text.length < oldLength) fs.ftruncateSync(fd, text.length);
}
