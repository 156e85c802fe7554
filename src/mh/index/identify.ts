// Reads a message once, for its POP3 size and its digest. Clients keep UIDs for years, so what is hashed, and how,
// must never change: docs/formats.md.
import { createHash, hash } from 'node:crypto';
import fs from 'node:fs';
import { SizeCounter } from '../../pop3/wire.ts';
import { isOpenForWriting } from '../../system/fcntl.ts';
import { openRegular } from '../../system/files.ts';
import type { Pace } from '../../system/pace.ts';
import { messagePath } from '../folder.ts';
import { DIGEST_LENGTH, type IndexEntry } from './entry.ts';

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

function readChunk(fd: number, position: number, bytes: number): Buffer {
  const wanted = Math.min(CHUNK_BYTES, bytes - position);
  let filled = 0;
  for (let count = 1; filled < wanted && count > 0; filled += count) {
    count = fs.readSync(fd, chunk, filled, wanted - filled, position + filled);
  }
  return chunk.subarray(0, filled);
}

/** Undefined while the file is being written. */
export async function identify(directory: string, number: number, pace: Pace): Promise<IndexEntry | undefined> {
  const { fd, stats } = openRegular(messagePath(directory, number));
  try {
    const beingWritten = isOpenForWriting(fd);
    if (beingWritten) return undefined;

    const first = readChunk(fd, 0, stats.size);
    const counter = new SizeCounter().add(first);
    const content = first.subarray(annotationLength(first));
    let digest: string;
    if (stats.size <= CHUNK_BYTES) {
      digest = hash('sha256', content);
    } else {
      const hasher = createHash('sha256').update(content);
      for (let position = CHUNK_BYTES; position < stats.size; position += CHUNK_BYTES) {
        if (pace.isDue) await pace.rest();
        const next = readChunk(fd, position, stats.size);
        counter.add(next);
        hasher.update(next);
      }
      digest = hasher.digest('hex');
    }

    const { ino, size: bytes, mtimeMs, ctimeMs } = fs.fstatSync(fd);
    if (bytes !== stats.size || mtimeMs !== stats.mtimeMs) return undefined;
    const uid = digest.slice(0, DIGEST_LENGTH);
    const maybeUnfinished = beingWritten === undefined || undefined;
    return {
      directory,
      number,
      ino,
      bytes,
      mtimeMs,
      ctimeMs,
      size: counter.size,
      uid,
      settled: false,
      maybeUnfinished,
    };
  } finally {
    fs.closeSync(fd);
  }
}
