// A folder's index on disk. It only saves time, so one that is missing, damaged or of another version is no index.
import { hash } from 'node:crypto';
import path from 'node:path';
import { crc32 } from 'node:zlib';
import type { Profile } from '../../config/profile.ts';
import { readBounded, replaceFile } from '../../system/files.ts';
import { ensureStateDirectory, statePath } from '../state.ts';
import type { IndexEntry } from './entry.ts';

const MAGIC = 'mhpopd-index 1';
const NUMBERS_PER_ENTRY = 7;
const ENTRY_BYTES = 8 * NUMBERS_PER_ENTRY;
const MAX_BYTES = 400 * 1024 * 1024;

/** One of our files about a folder. The name holds when the MH directory is moved or restored elsewhere. */
export function folderStatePath(profile: Profile, directory: string, extension: string): string {
  const folder = path.relative(profile.mhDirectory, directory);
  const readable = folder.replace(/[^\w-]/g, '_').slice(-40);
  return statePath(profile, `${readable}.${hash('sha256', folder).slice(0, 16)}.${extension}`);
}

export function loadIndex(profile: Profile, directory: string): IndexEntry[] {
  let data: Buffer;
  try {
    data = readBounded(folderStatePath(profile, directory, 'index'), MAX_BYTES).data;
  } catch {
    return [];
  }
  const body = data.subarray(data.indexOf('\n') + 1);
  const [, magic, countText, checksum] = /^(.*) (\d+) (\d+)\n/.exec(data.toString('latin1', 0, 80)) ?? [];
  if (magic !== MAGIC || Number(checksum) !== crc32(body)) return [];
  const count = Number(countText);
  const uids = body.toString('latin1', count * ENTRY_BYTES).split('\n');
  if (count * ENTRY_BYTES > body.length || uids.length !== count + 1) return [];

  const view = new DataView(body.buffer, body.byteOffset);
  const entries: IndexEntry[] = [];
  for (let index = 0, at = 0; index < count; index++, at += ENTRY_BYTES) {
    entries.push({
      directory,
      number: view.getFloat64(at, true),
      ino: view.getFloat64(at + 8, true),
      bytes: view.getFloat64(at + 16, true),
      mtimeMs: view.getFloat64(at + 24, true),
      ctimeMs: view.getFloat64(at + 32, true),
      size: view.getFloat64(at + 40, true),
      uid: uids[index],
      settled: view.getFloat64(at + 48, true) === 1,
      maybeUnfinished: undefined,
    });
  }
  return entries;
}

export async function saveIndex(profile: Profile, directory: string, entries: readonly IndexEntry[]): Promise<void> {
  const numbers = Buffer.alloc(entries.length * ENTRY_BYTES);
  let at = 0;
  for (const { number, ino, bytes, mtimeMs, ctimeMs, size, settled } of entries) {
    for (const value of [number, ino, bytes, mtimeMs, ctimeMs, size, Number(settled)])
      at = numbers.writeDoubleLE(value, at);
  }
  const uids = Buffer.from([...entries.map(({ uid }) => uid), ''].join('\n'), 'latin1');
  const heading = Buffer.from(`${MAGIC} ${entries.length} ${crc32(uids, crc32(numbers))}\n`);
  await ensureStateDirectory(profile);
  await replaceFile(folderStatePath(profile, directory, 'index'), Buffer.concat([heading, numbers, uids]), 0o600);
}
