// Reads a message once, for its POP3 size and its digest. Clients keep UIDs for years, so what is hashed, and how,
// must never change: docs/formats.md.
import { createHash, hash } from 'node:crypto';
import { annotationLength } from '../../message/annotations.ts';
import { findDashes } from '../../message/header.ts';
import { SizeCounter } from '../../message/wire.ts';
import type { FileFacts } from '../../system/directory-reader.ts';
import type { Pace } from '../../system/pace.ts';
import { type FileState, isSameFile, type Message, type MessageFile } from '../message.ts';
import { DIGEST_BYTES } from '../record/snapshot.ts';

const CHUNK_BYTES = 256 * 1024;
const LF = 10;
const chunk = Buffer.allocUnsafeSlow(CHUNK_BYTES);

export interface Readable {
  read(buffer: Buffer, length: number, position: number): number;
  stat(): FileState | undefined;
}

/** What a whole message file held when it was read. */
export interface Contents extends MessageFile, Pick<Message, 'ctimeMs' | 'links' | 'size' | 'digest' | 'dashes'> {
  /** The annotations at its start. */
  notes: string;
  /** Whether its last line lacks its end, for which `size` counts a CRLF. */
  lacksLastLf: boolean;
}

/** Reads the open file. `seen` is how it was just before it was opened. Undefined if it has changed since. */
export async function identify(
  reader: Readable,
  number: number,
  seen: FileState & Pick<FileFacts, 'nlink'>,
  pace: Pace,
): Promise<Contents | undefined> {
  const counter = new SizeCounter();
  const hasher = seen.size > CHUNK_BYTES ? createHash('sha256') : undefined;
  let notes = '';
  let dashes = 0;
  let lacksLastLf = false;
  let content = chunk.subarray(0, 0);
  for (let position = 0; position < seen.size; position += CHUNK_BYTES) {
    if (position > 0 && pace.isDue) await pace.rest();
    const bytes = chunk.subarray(0, reader.read(chunk, Math.min(CHUNK_BYTES, seen.size - position), position));
    counter.add(bytes);
    lacksLastLf = bytes[bytes.length - 1] !== LF;
    if (position === 0) notes = bytes.toString('latin1', 0, annotationLength(bytes));
    if (position === 0) dashes = findDashes(bytes)?.count ?? 0;
    content = position === 0 ? bytes.subarray(notes.length) : bytes;
    hasher?.update(content);
  }
  const digest = (hasher?.digest('hex') ?? hash('sha256', content)).slice(0, 2 * DIGEST_BYTES);
  const { ino, size: bytes, mtimeMs, ctimeMs, nlink: links } = seen;
  const contents = {
    number,
    ino,
    bytes,
    mtimeMs,
    ctimeMs,
    links,
    size: counter.size,
    digest,
    dashes,
    notes,
    lacksLastLf,
  };
  return isSameFile(contents, reader.stat()) ? contents : undefined;
}
