// Reads a message once, for its POP3 size and its digest. Clients keep UIDs for years, so what is hashed, and how,
// must never change: docs/formats.md.
import { createHash, hash } from 'node:crypto';
import { SizeCounter } from '../message/wire.ts';
import type { DirectoryReader, FileFacts } from '../system/directory-reader.ts';
import type { Pace } from '../system/pace.ts';
import { isSameFile, type Message, type MessageFile } from './message.ts';
import { DIGEST_BYTES } from './snapshot.ts';

const CHUNK_BYTES = 256 * 1024;
const [TAB, LF, SPACE] = [9, 10, 32];
const chunk = Buffer.allocUnsafeSlow(CHUNK_BYTES);

const ALWAYS_ANNOTATION = /^(Replied|Forwarded|Resent):/i;
const DATE_ALONE = /^([\w-]+:) \w{3}, \d\d \w{3} \d{4} \d\d:\d\d:\d\d [+-]\d{4}\n/;
const LINE_START_BYTES = 120;

/**
 * The length of the fields that `anno` put before the message: Replied, Forwarded and Resent, and any other that
 * holds just a date, unless it is named for one, with those of its name that follow it.
 */
export function annotationLength(start: Buffer): number {
  let at = 0;
  let dated: string | undefined;
  for (;;) {
    const newline = start.indexOf(LF, at);
    if (newline === -1) return at;
    if (at === 0 || (start[at] !== SPACE && start[at] !== TAB)) {
      const line = start.toString('latin1', at, Math.min(newline + 1, at + LINE_START_BYTES));
      if (!ALWAYS_ANNOTATION.test(line) && !(dated !== undefined && line.startsWith(dated))) {
        dated = DATE_ALONE.exec(line)?.[1];
        if (dated === undefined || /date/i.test(dated)) return at;
      }
    }
    at = newline + 1;
  }
}

/** A whole message file, just read. */
export interface Sighting extends MessageFile, Pick<Message, 'ctimeMs' | 'links' | 'size' | 'digest'> {
  /** The annotations at its start. */
  notes: string;
  /** Whether its last line lacks its end, for which `size` counts a CRLF. */
  lacksLastLf: boolean;
}

/** The sighting of a file that holds a known message with no annotations. Undefined if it is not that file. */
export function sameAs(known: Message | undefined, number: number, seen: FileFacts): Sighting | undefined {
  if (!known || !isSameFile(known, seen)) return undefined;
  const { ino, bytes, mtimeMs, size, digest } = known;
  const { ctimeMs, nlink: links } = seen;
  return { number, ino, bytes, mtimeMs, ctimeMs, links, size, digest, notes: '', lacksLastLf: size > known.firstSize };
}

/** Reads the open file. `seen` is how it was just before it was opened. Undefined if it has changed since. */
export async function identify(
  reader: DirectoryReader,
  number: number,
  seen: FileFacts,
  pace: Pace,
): Promise<Sighting | undefined> {
  const counter = new SizeCounter();
  const hasher = seen.size > CHUNK_BYTES ? createHash('sha256') : undefined;
  let notes = '';
  let lacksLastLf = false;
  let content = chunk.subarray(0, 0);
  for (let position = 0; position < seen.size; position += CHUNK_BYTES) {
    if (position > 0 && pace.isDue) await pace.rest();
    const bytes = chunk.subarray(0, reader.read(chunk, Math.min(CHUNK_BYTES, seen.size - position), position));
    counter.add(bytes);
    lacksLastLf = bytes[bytes.length - 1] !== LF;
    if (position === 0) notes = bytes.toString('latin1', 0, annotationLength(bytes));
    content = position === 0 ? bytes.subarray(notes.length) : bytes;
    hasher?.update(content);
  }
  const digest = (hasher?.digest('hex') ?? hash('sha256', content)).slice(0, 2 * DIGEST_BYTES);
  const { ino, size: bytes, mtimeMs, ctimeMs, nlink: links } = seen;
  const sighting = { number, ino, bytes, mtimeMs, ctimeMs, links, size: counter.size, digest, notes, lacksLastLf };
  return isSameFile(sighting, reader.stat()) ? sighting : undefined;
}
