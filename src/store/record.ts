// A folder's record: the file in which all of a user's processes keep its messages' ids and flags. Whoever holds its
// lock reads what the others have added, and adds their own changes.
//
// The lock file holds a stamp, which says how the last writer left the record. A record that does not fit the stamp
// was damaged or put back from a backup, and may lack ids that clients know. It is kept, but gets a new generation.
import type { LockedFile } from '../mh/lock.ts';
import { type FileFacts, statPath } from '../system/directory-reader.ts';
import { ignoring, UNREACHABLE } from '../system/errors.ts';
import { appendWhole, fsync, openRegular, readAt, replaceFile, syncPath, writeAll } from '../system/files.ts';
import { Flag, type Message } from './message.ts';
import { type Counters, decodeBatches, encodeBatch, FRAME_BYTES, HEADING, mergeBatches } from './record-format.ts';
import { ROW_BYTES, Snapshot } from './snapshot.ts';

const STAMP_BYTES = 80;
/** The stamp while a new file takes the record's place. */
const REPLACING = 'replacing';
/** Room for three million messages. */
const MAX_BYTES = 450 * 1024 * 1024;
/** The record is written anew when it is this much longer than its messages need. */
const SLACK_BYTES = 64 * 1024;
const SLACK_SHARE = 1 / 16;

const NO_COUNTERS: Counters = {
  generation: 0,
  nextId: 1,
  modseq: 1,
  offered: 1,
  announced: 0,
  recent: 1,
  departures: [],
  departedCopies: [],
};

const versionOf = (stats: FileFacts | undefined): string =>
  stats ? `${stats.ino} ${stats.size} ${stats.ctimeMs}` : '';

/** The generation, and then the record's inode, size and ctime. */
const readStamp = (lock: LockedFile | undefined): string[] =>
  (lock ? readAt(lock.fd, 0, STAMP_BYTES).toString() : '').trim().split(' ');

/** Quarter seconds since 2025, so that it rises even when every earlier generation is forgotten. */
function generationAfter(...earlier: number[]): number {
  return Math.max(Math.floor((Date.now() - Date.UTC(2025, 0)) / 250), ...earlier.map((each) => each + 1));
}

export class FolderRecord {
  readonly file: string;
  snapshot: Snapshot = Snapshot.EMPTY;
  counters: Counters = NO_COUNTERS;
  /** The counters as the file has them. Undefined while the file has to be written anew. */
  saved: Counters | undefined;
  /** The ids of the messages that differ from the file. */
  private readonly unsaved = new Set<number>();
  /** The file as this process last saw it. Undefined if it has to be read from its start. */
  private version: string | undefined;
  private length = 0;
  private lastFrame: { start: number; bytes: Buffer } | undefined;
  private synced: string | undefined;

  constructor(file: string) {
    this.file = file;
  }

  /** Whether the file holds just what is in memory. */
  isAsSaved(): boolean {
    return this.counters === this.saved && versionOf(statPath(this.file)) === this.version;
  }

  /** Takes in what other processes have written, and tells whether that was nothing, more, or another record. */
  catchUp(lock: LockedFile | undefined): 'same' | 'more' | 'other' {
    const stats = statPath(this.file);
    if (versionOf(stats) === this.version) return 'same';
    const [generation, ...stamp] = readStamp(lock);
    const continues = this.read();
    this.version = versionOf(stats);

    // Past the stamp lies what a writer added just before it was killed.
    const isAsLeft = stamp.join(' ') === this.version && this.length === stats?.size;
    const wasAddedTo = Number(stamp[0]) === stats?.ino && Number(stamp[1]) < stats.size;
    const isWhole = isAsLeft || (wasAddedTo && this.length >= Number(stamp[1])) || stamp[0] === REPLACING;
    if (!this.saved || !isWhole || this.counters.generation !== Number(generation)) {
      this.startGeneration(Number(generation) || 0);
      this.undelete();
      return 'other';
    }
    // A batch that was cut short goes when the file is written anew.
    if (!isAsLeft) this.saved = undefined;
    return continues ? 'more' : 'other';
  }

  /** Clients that knew an earlier folder of this name must see a higher generation. */
  replace(lock: LockedFile | undefined, snapshot: Snapshot, counters: Counters): void {
    const earlier = Number(readStamp(lock)[0]) || 0;
    // A copy, since the other record goes on adding to its own.
    this.snapshot = Snapshot.EMPTY.with([...snapshot]);
    this.counters = counters;
    this.saved = undefined;
    if (counters.generation <= earlier) this.startGeneration(earlier);
  }

  private startGeneration(above: number): void {
    this.counters = { ...this.counters, generation: generationAfter(above, this.counters.generation) };
    this.saved = undefined;
  }

  /** A client may have taken a \Deleted back in the part that is lost, and its next EXPUNGE would remove the message. */
  private undelete(): void {
    const marked = [...this.snapshot].filter(({ flags }) => flags & Flag.deleted);
    this.snapshot = this.snapshot.with(marked.map((message) => ({ ...message, flags: message.flags & ~Flag.deleted })));
  }

  /** Changes what is in memory. */
  change(put: readonly Message[], dropped: readonly number[], counters: Partial<Counters> = {}): void {
    if (put.length + dropped.length > 0) this.snapshot = this.snapshot.with(put, dropped);
    this.counters = { ...this.counters, ...counters };
    for (const { id } of put) this.unsaved.add(id);
    for (const id of dropped) this.unsaved.add(id);
  }

  /** Takes back a change that could not be saved. Earlier ones that wait to be saved stay, and so do their ids. */
  revert(snapshot: Snapshot, counters: Counters): void {
    if (this.saved === this.counters) this.saved = undefined;
    this.snapshot = snapshot;
    this.counters = counters;
  }

  /** Writes the changes, all or none. They then outlast this process, and after `sync` the machine. */
  async save(lock: LockedFile): Promise<void> {
    if (this.counters === this.saved) return;
    const needed = this.snapshot.count * ROW_BYTES;
    const isBloated = this.length + this.unsaved.size * ROW_BYTES > needed * (1 + SLACK_SHARE) + SLACK_BYTES;
    try {
      if (!this.saved) await this.rewrite(lock);
      // A disk with no room for a second record may still have some for a batch.
      else if (isBloated) await this.rewrite(lock).catch((error) => this.appendUnlessReplaced(error));
      else this.append();
      this.saved = this.counters;
      this.unsaved.clear();
    } finally {
      this.version = versionOf(statPath(this.file));
      this.stamp(lock, this.version);
    }
  }

  /** Puts every id and flag on disk, with those that other processes have written. The rest is not worth a wait. */
  async sync(): Promise<void> {
    const { version, saved } = this;
    const state = saved ? `${saved.generation} ${saved.modseq} ${saved.announced}` : version;
    if (!version || state === this.synced) return;
    await syncPath(this.file);
    this.synced = state;
  }

  /** Reads the new batches, or else the whole file. True if it was the first. */
  private read(): boolean {
    const continues = this.unsaved.size === 0 && this.endsAsBefore();
    const from = continues ? this.length : HEADING.length;
    const heading = continues ? HEADING : this.bytes(0, from);
    if (!heading.equals(HEADING) && /^mhpopd-record \d+\n/.test(this.bytes(0, 30).toString())) {
      throw new Error(`${this.file} is from a later version of mhpopd`);
    }
    const data = heading.equals(HEADING) ? this.bytes(from, MAX_BYTES) : Buffer.alloc(0);
    const batches = [...decodeBatches(data)];
    const last = batches.at(-1);
    if (!continues) {
      this.snapshot = batches.shift()?.put ?? Snapshot.EMPTY;
      this.counters = { ...NO_COUNTERS, generation: this.counters.generation };
      this.saved = undefined;
      this.lastFrame = undefined;
      this.unsaved.clear();
    }
    const { put, dropped } = mergeBatches(batches);
    if (batches.length > 0) this.snapshot = this.snapshot.with(put, dropped);
    if (!last) return continues;
    this.counters = last.counters;
    this.saved = last.counters;
    this.noteLastBatch(from + last.start, data.subarray(last.start, last.end));
    return continues;
  }

  /** The inode would not tell, since a file that replaces another may get the same. */
  private endsAsBefore(): boolean {
    return this.lastFrame !== undefined && this.bytes(this.lastFrame.start, FRAME_BYTES).equals(this.lastFrame.bytes);
  }

  private noteLastBatch(start: number, batch: Buffer): void {
    this.lastFrame = { start, bytes: Buffer.from(batch.subarray(0, FRAME_BYTES)) };
    this.length = start + batch.length;
  }

  /** A record that is no file, or that we may not read, is an empty one. */
  private bytes(start: number, most: number): Buffer {
    using opened = ignoring(UNREACHABLE, () => openRegular(this.file));
    return opened ? readAt(opened.fd, start, Math.max(0, Math.min(most, opened.stats.size - start))) : Buffer.alloc(0);
  }

  private append(): void {
    const ids = [...this.unsaved];
    const batch = encodeBatch({
      counters: this.counters,
      put: Snapshot.EMPTY.with(ids.flatMap((id) => this.snapshot.get(id) ?? [])),
      dropped: ids.filter((id) => this.snapshot.rowOf(id) === -1),
    });
    appendWhole(this.file, this.length, batch);
    this.noteLastBatch(this.length, batch);
  }

  private appendUnlessReplaced(error: unknown): void {
    if (versionOf(statPath(this.file)) !== this.version) {
      this.saved = undefined;
      throw error;
    }
    this.append();
  }

  private async rewrite(lock: LockedFile): Promise<void> {
    const batch = encodeBatch({ counters: this.counters, put: this.snapshot, dropped: [] });
    this.stamp(lock, REPLACING);
    await fsync(lock.fd);
    await replaceFile(this.file, Buffer.concat([HEADING, batch]), 0o600);
    this.noteLastBatch(HEADING.length, batch);
  }

  private stamp(lock: LockedFile, text: string): void {
    writeAll(lock.fd, Buffer.from(`${this.counters.generation} ${text}`.padEnd(STAMP_BYTES)), 0);
  }
}
