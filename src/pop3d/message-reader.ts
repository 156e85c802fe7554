// Reads the message that a client was offered, and never another: MH may renumber, refile or annotate meanwhile.
import fs from 'node:fs';
import { messagePath } from '../mh/folder.ts';
import type { Listing } from '../mh/index/catalog.ts';
import { digestOf, type IndexEntry, isSameFile, isUnchanged } from '../mh/index/entry.ts';
import { type MessageContent, Pop3Error } from '../pop3/index.ts';
import { SLICE_BYTES } from '../pop3/output.ts';
import { DirectoryReader } from '../system/directory-reader.ts';
import { errorCode, isMissing } from '../system/errors.ts';

const CHUNK_BYTES = 128 * 1024;
/** The library has encoded a message of one slice before anything else runs, so all sessions can share this. */
const small = Buffer.allocUnsafeSlow(SLICE_BYTES);
/** The message that `small` holds already, checked a moment ago. */
let ahead: { entry: IndexEntry; until: number } | undefined;
const READ_AHEAD_AFTER = 16;
const READ_AHEAD_MS = 20;
const MAX_SEARCHES = 3;
const READ_FLAGS = fs.constants.O_RDONLY | fs.constants.O_NONBLOCK | fs.constants.O_NOCTTY;

/** Undefined where the entry's name no longer leads to a file that we may read. */
function open(entry: IndexEntry): number | undefined {
  try {
    return fs.openSync(messagePath(entry.directory, entry.number), READ_FLAGS);
  } catch (error) {
    if (isMissing(error) || errorCode(error) === 'EACCES' || errorCode(error) === 'ELOOP') return undefined;
    throw error;
  }
}

/** Yields nothing and returns false if the file is not the listed one. Throws if it changes on the way. */
function* readChunks(entry: IndexEntry): Generator<Buffer, boolean> {
  const fd = open(entry);
  if (fd === undefined) return false;
  try {
    if (!isUnchanged(entry, fs.fstatSync(fd))) return false;
    const chunk = Buffer.allocUnsafe(Math.min(CHUNK_BYTES, entry.bytes));
    for (let position = 0; position < entry.bytes; ) {
      const count = fs.readSync(fd, chunk, 0, Math.min(chunk.length, entry.bytes - position), position);
      if (count === 0 || !isSameFile(entry, fs.fstatSync(fd))) {
        throw new Error(`${messagePath(entry.directory, entry.number)} changed while it was being sent`);
      }
      position += count;
      yield chunk.subarray(0, count);
    }
    return true;
  } finally {
    fs.closeSync(fd);
  }
}

export class MessageReader {
  private readonly listAgain: (suspect: IndexEntry) => Promise<readonly Listing[]>;
  /** The folders as they were at the last miss. Any identical copy will do for reading. */
  private found: { listings: readonly Listing[]; byDigest: Map<string, IndexEntry> } | undefined;
  private folder: { directory: string; reader: DirectoryReader } | undefined;
  private next: IndexEntry | undefined;
  private inOrder = 0;
  private readingAhead: NodeJS.Immediate | undefined;

  constructor(listAgain: (suspect: IndexEntry) => Promise<readonly Listing[]>) {
    this.listAgain = listAgain;
  }

  /** `next` follows it in the listing. A client that fetches one by one gets that read while it takes this one in. */
  read(entry: IndexEntry, next: IndexEntry | undefined): MessageContent {
    this.inOrder = entry === this.next ? this.inOrder + 1 : 0;
    this.next = next;
    if (this.inOrder >= READ_AHEAD_AFTER) this.readingAhead ??= setImmediate(this.readAhead);
    if (ahead?.entry === entry && performance.now() < ahead.until) return small.subarray(0, entry.bytes);
    return this.readSmall(entry) ?? this.stream(entry);
  }

  private readonly readAhead = (): void => {
    const { next } = this;
    this.readingAhead = undefined;
    if (next && this.readSmall(next)) ahead = { entry: next, until: performance.now() + READ_AHEAD_MS };
  };

  close(): void {
    clearImmediate(this.readingAhead);
    this.readingAhead = undefined;
    this.folder?.reader.close();
    this.folder = undefined;
  }

  /** The check comes after the read, so it covers a change during the read too. */
  private readSmall(entry: IndexEntry): Buffer | undefined {
    if (entry.bytes > small.length) return undefined;
    ahead = undefined;
    try {
      if (this.folder?.directory !== entry.directory) {
        this.close();
        this.folder = { directory: entry.directory, reader: new DirectoryReader(entry.directory) };
      }
      const { reader } = this.folder;
      reader.open(String(entry.number));
      const whole = reader.read(small, entry.bytes, 0) === entry.bytes && isUnchanged(entry, reader.stat());
      return whole ? small.subarray(0, entry.bytes) : undefined;
    } catch {
      // The slow way finds the message again, or says what is wrong.
      return undefined;
    } finally {
      this.folder?.reader.closeFile();
    }
  }

  private async *stream(offered: IndexEntry): AsyncGenerator<Buffer> {
    const digest = digestOf(offered);
    let entry: IndexEntry | undefined = this.found?.byDigest.get(digest) ?? offered;
    for (let searches = 0; entry; searches++) {
      if (yield* readChunks(entry)) return;
      if (searches === MAX_SEARCHES) break;
      const listings: readonly Listing[] = await this.listAgain(entry);
      if (listings !== this.found?.listings) {
        this.found = { listings, byDigest: new Map(listings.flat().map((each) => [digestOf(each), each])) };
      }
      entry = this.found.byDigest.get(digest);
    }
    throw new Pop3Error('that message was removed or changed after you logged in');
  }
}
