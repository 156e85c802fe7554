// Reads a message once, for its POP3 size and its digest. Clients keep UIDs for years, so what is hashed, and how,
// must never change: docs/formats.md.
import { createHash, type Hash, hash } from 'node:crypto';
import { SizeCounter } from '../../message/wire.ts';
import type { DirectoryReader } from '../../system/directory-reader.ts';
import { isOpenForWriting } from '../../system/fcntl.ts';
import { DIGEST_LENGTH, type FileState, type IndexEntry, isSameFile } from './entry.ts';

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

/** Takes in the open file chunk by chunk. `seen` is how the file was just before it was opened. */
export class Identification {
  private readonly reader: DirectoryReader;
  private readonly seen: FileState;
  private readonly beingWritten: boolean | undefined;
  private readonly counter = new SizeCounter();
  private hasher: Hash | undefined;
  private digest = '';
  private position = 0;

  constructor(reader: DirectoryReader, seen: FileState) {
    this.reader = reader;
    this.seen = seen;
    this.beingWritten = isOpenForWriting(reader.fd);
  }

  /** Reads one chunk, and says whether there is another. */
  step(): boolean {
    if (this.beingWritten) return false;
    const { position, seen } = this;
    const wanted = Math.min(CHUNK_BYTES, seen.size - position);
    const bytes = chunk.subarray(0, this.reader.read(chunk, wanted, position));
    // Cut short, it has changed, and is left without a digest.
    if (bytes.length < wanted) return false;
    this.counter.add(bytes);
    this.position += wanted;
    const content = position === 0 ? bytes.subarray(annotationLength(bytes)) : bytes;
    if (this.position < seen.size) {
      this.hasher = (this.hasher ?? createHash('sha256')).update(content);
      return true;
    }
    this.digest = this.hasher?.update(content).digest('hex') ?? hash('sha256', content);
    return false;
  }

  /** Undefined if the file is being written, or has changed since it was seen. */
  entry(directory: string, number: number): IndexEntry | undefined {
    const { ino, size: bytes, mtimeMs, ctimeMs } = this.seen;
    const entry: IndexEntry = {
      directory,
      number,
      ino,
      bytes,
      mtimeMs,
      ctimeMs,
      size: this.counter.size,
      // A slice of a string would keep the whole alive.
      uid: Buffer.from(this.digest, 'latin1').toString('latin1', 0, DIGEST_LENGTH),
      settled: false,
      maybeUnfinished: this.beingWritten === undefined || undefined,
    };
    return this.digest !== '' && isSameFile(entry, this.reader.stat()) ? entry : undefined;
  }
}
