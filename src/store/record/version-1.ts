// Before a folder had a record, an index said which identical copy had which POP3 UID, and a list said what clients
// had deleted. Both go into the first record. A file that is missing or damaged adds nothing.
import { crc32 } from 'node:zlib';
import type { Place } from '../../mh/sequences.ts';
import { folderStatePath } from '../../mh/state.ts';
import { ignoring, UNREACHABLE } from '../../system/errors.ts';
import { readBounded } from '../../system/files.ts';
import { matchMessages } from '../match.ts';
import { Flag, type Message } from '../message.ts';

const ENTRY_BYTES = 7 * 8;
const MAX_BYTES = 400 * 1024 * 1024;

type Entry = Pick<Message, 'digest' | 'number' | 'ino' | 'copy'>;

function read({ profile, directory }: Place, extension: string): Buffer {
  const file = folderStatePath(profile, directory, extension);
  return ignoring([...UNREACHABLE, 'EFBIG'], () => readBounded(file, MAX_BYTES).data) ?? Buffer.alloc(0);
}

export function parseIndex(data: Buffer): Entry[] {
  const body = data.subarray(data.indexOf('\n') + 1);
  const [, count, checksum] = /^mhpopd-index 1 (\d+) (\d+)\n/.exec(data.toString('latin1', 0, 80))?.map(Number) ?? [];
  const uids = checksum === crc32(body) ? body.toString('latin1', count * ENTRY_BYTES).split('\n') : [];
  if (uids.length !== count + 1 || count * ENTRY_BYTES > body.length) return [];
  return uids.slice(0, -1).map((uid, index) => {
    const [digest, copy = 1] = uid.split('-');
    const value = (field: number): number => body.readDoubleLE(index * ENTRY_BYTES + field * 8);
    return { digest, number: value(0), ino: value(1), copy: value(6) === 1 ? Number(copy) : 0 };
  });
}

/** Completes the `messages`, and gives the entries of the index whose messages have left. */
export function importVersion1(folder: Place, messages: readonly Message[], hasSequences: boolean): Entry[] {
  const entries = new Set(parseIndex(read(folder, 'index')));
  for (const [entry, message] of matchMessages(entries, messages, (_entry, _message, sign) => sign !== 'digest')) {
    entries.delete(entry);
    message.copy = entry.copy;
  }

  const [heading, ...uids] = read(folder, 'deleted').toString('latin1').split('\n');
  if (heading !== 'mhpopd-deleted 1') return [...entries];
  // If the sequences could not be read, the next refresh says whether it is in `popped`.
  const marks = Flag.popDeleted | (hasSequences ? 0 : Flag.inPopped);
  const deleted = new Set(uids.flatMap((uid) => [`${uid.split('-')[0]}-0`, uid.includes('-') ? uid : `${uid}-1`]));
  for (const message of messages) if (deleted.has(`${message.digest}-${message.copy}`)) message.flags |= marks;
  return [...entries];
}
