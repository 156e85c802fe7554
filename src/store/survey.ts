// Finds the files of a folder that differ from a snapshot. It looks only at those that inotify names, where it can.
import { messageNumber, readFolder, statMessage } from '../mh/folder.ts';
import { firstAtLeast } from '../mh/number-set.ts';
import { DirectoryReader, type FileFacts, statPath } from '../system/directory-reader.ts';
import { errorCode, ifExists, isMissing } from '../system/errors.ts';
import { isOpenForWriting } from '../system/fcntl.ts';
import { DirectoryWatch } from '../system/inotify.ts';
import { Pace } from '../system/pace.ts';
import { identify, type Sighting, sameAs } from './identify.ts';
import { removeSpentMarker } from './link.ts';
import type { Message } from './message.ts';
import { readMany } from './shared-reading.ts';
import type { Snapshot } from './snapshot.ts';

/** A number whose file is not as the snapshot has it. */
export interface Difference {
  /** The row that has this number, or -1. */
  row: number;
  /** Undefined where the number no longer names a whole message. */
  now: Sighting | undefined;
}

/** By message number. */
export type Differences = Map<number, Difference>;

export class Survey {
  /** Messages that the user has no right to read. */
  readonly unreadable: Set<number> = new Set();
  /** False once the file system could not say whether a program still has a file open for writing. */
  seesWriters = true;
  private readonly directory: string;
  private watch: DirectoryWatch | undefined;
  private watched: FileFacts | undefined;
  /** Numbers to look at next time, whatever the events say. */
  private readonly suspects = new Set<number>();
  /** inotify reports nothing when a message is edited through a link in another folder, so these are always looked at. */
  private readonly linked = new Set<number>();
  /** By inode. */
  private readonly relinked = new Map<number, Message>();
  /** Files that a program is still writing, or that are not yet to count as messages. */
  private readonly unfinished = new Set<number>();

  constructor(directory: string) {
    this.directory = directory;
  }

  get isWatching(): boolean {
    return this.watch !== undefined;
  }

  get hasUnfinished(): boolean {
    return this.unfinished.size > 0;
  }

  /** Takes the new files that have these inodes out of `differences`, to be looked at again next time. */
  postpone(differences: Differences, inodes: ReadonlySet<number>): void {
    for (const [number, { row, now }] of differences) {
      if (!now || !inodes.has(now.ino)) continue;
      if (row === -1) differences.delete(number);
      else differences.set(number, { row, now: undefined });
      this.unfinished.add(number);
    }
  }

  suspect(numbers: Iterable<number>): void {
    for (const number of numbers) this.suspects.add(number);
  }

  /**
   * These messages were as described a moment ago, and we have only linked or unlinked their files since. The next
   * look does not read them again, so it must follow at once.
   */
  noteRelinked(messages: readonly Message[]): void {
    for (const message of messages) {
      // What annotations say is known only from the file.
      if (message.firstNotes === 0 && message.bytes === message.firstBytes) this.relinked.set(message.ino, message);
    }
  }

  /** Has the next look cover every file. */
  reset(): void {
    this.watch?.close();
    this.watch = undefined;
  }

  /** Reads the events since the last look. True if a file may have been renamed, so that the look missed it. */
  sawRename(): boolean {
    const changes = this.watch?.changes();
    if (!changes) this.reset();
    for (const name of changes?.names ?? []) this.suspects.add(messageNumber(name) ?? 0);
    this.suspects.delete(0);
    return !changes || changes.hasRenames;
  }

  /** Whether a look would have no file to look at. */
  isStill(withLinked: boolean): boolean {
    if (this.sawRename() || this.suspects.size + this.unfinished.size > 0) return false;
    return !(withLinked && this.linked.size > 0) && this.isWatched(ifExists(() => statPath(this.directory)));
  }

  /** Another directory may have taken the place of the one that is watched. */
  private isWatched(directory: FileFacts | undefined): boolean {
    return directory !== undefined && directory.ino === this.watched?.ino && directory.dev === this.watched.dev;
  }

  /** Brings `differences` up to date with all that was done before the call. */
  async look(snapshot: Snapshot, differences: Differences, withLinked: boolean): Promise<void> {
    const directory = statPath(this.directory);
    if (!this.isWatched(directory)) this.reset();
    this.watched = directory;
    this.sawRename();
    if (withLinked) this.suspect(this.linked);
    this.suspect(this.unfinished);
    this.unfinished.clear();
    const isEverything = !this.watch;
    const numbers = new Float64Array(isEverything ? this.startWatching(differences) : [...this.suspects]).sort();
    this.suspects.clear();

    const rows = rowsWithNumbers(snapshot, numbers);
    await this.compare(snapshot, numbers, rows, differences).finally(() => this.relinked.clear());
    if (!isEverything) return;
    const isListed = new Uint8Array(snapshot.count);
    for (const row of rows) isListed[row] = 1;
    for (let row = isListed.indexOf(0); row !== -1; row = isListed.indexOf(0, row + 1)) {
      differences.set(snapshot.columns.number[row], { row, now: undefined });
    }
  }

  /** Gives every number in the folder. */
  private startWatching(differences: Differences): number[] {
    // Before the listing, so that no change falls between the two.
    this.watch = DirectoryWatch.open(this.directory);
    differences.clear();
    this.linked.clear();
    this.unreadable.clear();
    return readFolder(this.directory).numbers;
  }

  private async compare(
    snapshot: Snapshot,
    numbers: Float64Array,
    rows: Int32Array,
    found: Differences,
  ): Promise<void> {
    if (numbers.length === 0) return;
    const { ino, bytes, mtimeMs, ctimeMs } = snapshot.columns;
    const unknown: number[] = [];
    for (let at = rows.indexOf(-1); at !== -1; at = rows.indexOf(-1, at + 1)) unknown.push(numbers[at]);
    const read = this.relinked.size > 0 ? undefined : await readMany(this.directory, unknown);
    using reader = new DirectoryReader(this.directory);
    const pace = new Pace();
    for (let index = 0; index < numbers.length; index++) {
      const number = numbers[index];
      const row = rows[index];
      if (row === -1 && read?.has(number)) {
        this.unreadable.delete(number);
        found.set(number, { row, now: read.get(number) });
        continue;
      }
      const seen = this.stat(reader, number);
      const hasSameInode = row !== -1 && seen?.ino === ino[row];
      const hasSameContent = hasSameInode && seen.size === bytes[row] && seen.mtimeMs === mtimeMs[row];
      if (hasSameContent && seen.ctimeMs === ctimeMs[row]) {
        if (found.size > 0) found.delete(number);
        if (index % 256 !== 0) continue;
      } else {
        let now = seen && sameAs(this.relinked.get(seen.ino), number, seen);
        const state = seen && !now ? this.open(reader, number) : undefined;
        if (seen && state === 'whole') now = await identify(reader, number, seen, pace);
        reader.closeFile();
        if (seen && !now) (state === 'gone' ? this.linked : this.unfinished).add(number);
        // A message that is being annotated in place is still that message.
        const isAsItWas = !now && (row === -1 || (hasSameInode && state !== 'gone'));
        if (isAsItWas) found.delete(number);
        else found.set(number, { row, now });
      }
      if (pace.isDue) await pace.rest();
    }
  }

  /** Undefined where the name leads to no regular file. */
  private stat(reader: DirectoryReader, number: number): FileFacts | undefined {
    const own = reader.lstat(String(number));
    if (own?.kind === 'symlink' || (own?.kind === 'file' && own.nlink > 1)) this.linked.add(number);
    else if (this.linked.size > 0) this.linked.delete(number);
    if (this.unreadable.size > 0) this.unreadable.delete(number);
    if (own?.kind !== 'symlink') return own?.kind === 'file' ? own : undefined;
    const target = statMessage(this.directory, number);
    if (!target) removeSpentMarker(this.directory, number);
    return target;
  }

  private open(reader: DirectoryReader, number: number): 'whole' | 'being written' | 'gone' {
    try {
      reader.open(String(number));
    } catch (error) {
      if (errorCode(error) === 'EAGAIN') return 'being written';
      if (errorCode(error) === 'EACCES') this.unreadable.add(number);
      // Any other fault fails the listing. Left out, the message would look new to clients when it came back.
      else if (!isMissing(error)) throw error;
      return 'gone';
    }
    const isOpen = isOpenForWriting(reader.fd);
    this.seesWriters &&= isOpen !== undefined;
    return isOpen ? 'being written' : 'whole';
  }
}

/** For each of the ascending `numbers`, the row that has it, or -1. */
function rowsWithNumbers(snapshot: Snapshot, numbers: Float64Array): Int32Array {
  const rows = new Int32Array(numbers.length).fill(-1);
  const column = snapshot.columns.number;
  if (numbers.length === 0) return rows;
  const lowest = numbers[0];
  const highest = numbers[numbers.length - 1];
  // Rows are mostly in the order of their numbers, so the next place is tried first.
  for (let row = 0, index = 0; row < snapshot.count; row++) {
    const number = column[row];
    if (number < lowest || number > highest) continue;
    if (numbers[index] !== number) index = firstAtLeast(numbers, number);
    if (numbers[index] === number) rows[index++] = row;
  }
  return rows;
}
