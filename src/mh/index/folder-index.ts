// One folder's messages, kept in memory and brought up to date on demand.
import fs from 'node:fs';
import { DirectoryReader } from '../../system/directory-reader.ts';
import { errorCode, ifExists, isMissing } from '../../system/errors.ts';
import { DirectoryWatch } from '../../system/inotify.ts';
import { Pace } from '../../system/pace.ts';
import { messageNumber, readFolder, statMessage } from '../folder.ts';
import { type FileState, type IndexEntry, isUnchanged } from './entry.ts';
import { Identification } from './identify.ts';

/** While MH renumbers a folder, one look may miss a message or see it twice. We look again until it is still. */
const MAX_LOOKS = 4;

export class FolderIndex {
  readonly directory: string;
  /** In ascending order. The array is replaced when anything changes, and never changed in place. */
  entries: readonly IndexEntry[];
  /** Entries whose files have gone or changed, until the catalog has passed their UIDs on. */
  departed: IndexEntry[] = [];
  /** Messages that we have no right to read. */
  unreadable: Set<number> = new Set();
  private watch: DirectoryWatch | undefined;
  private watched = '';
  /** Files that can change with no event in this directory, such as those with another link. */
  private unwatched = new Set<number>();

  constructor(directory: string, entries: readonly IndexEntry[]) {
    this.directory = directory;
    this.entries = entries;
  }

  /** Has the next refresh look at this file, whatever the events say. */
  suspect(number: number): void {
    this.unwatched.add(number);
  }

  /** Afterwards `entries` shows every change that was made before the call. A missing folder is an empty one. */
  async refresh(): Promise<void> {
    try {
      const stats = ifExists(() => fs.statSync(this.directory));
      const identity = stats ? `${stats.dev}:${stats.ino}` : '';
      let changed = identity === this.watched ? this.changedNumbers() : undefined;
      if (changed) changed = [...changed, ...this.unwatched];
      for (let look = 0; look < MAX_LOOKS && changed?.length !== 0; look++) {
        if (changed) await this.update([...new Set(changed)]);
        else await this.rescan(identity);
        if (!this.watch || look === MAX_LOOKS - 1) break;
        changed = this.changedNumbers();
      }
    } catch (error) {
      // The events that were read are lost with this attempt.
      this.close();
      throw error;
    }
  }

  close(): void {
    this.watch?.close();
    this.watch = undefined;
  }

  private changedNumbers(): number[] | undefined {
    const names = this.watch?.changes()?.names;
    return names && numbersAmong(names);
  }

  private async rescan(identity: string): Promise<void> {
    this.close();
    // Before the listing, so that no change falls between the two.
    this.watch = ifExists(() => DirectoryWatch.open(this.directory));
    this.watched = identity;
    this.unwatched.clear();
    this.unreadable.clear();
    const present = ifExists(() => readFolder(this.directory).numbers) ?? [];
    await this.update(present, true);
  }

  /** Looks at these files. If they are `all` there are, any other entry has gone. */
  private async update(numbers: readonly number[], all = false): Promise<void> {
    const old = this.entries;
    const next: IndexEntry[] = [];
    const gone: IndexEntry[] = [];
    const pace = new Pace();
    const sorted = new Float64Array(numbers).sort();
    let added = false;
    // New mail comes at the end, and what stands before it is copied in one piece.
    const untouched = all ? 0 : old.findLastIndex(({ number }) => number < sorted[0]) + 1;
    let at = untouched;

    const reader = ifExists(() => new DirectoryReader(this.directory));
    try {
      for (let index = 0; index < sorted.length; index++) {
        const number = sorted[index];
        while (at < old.length && old[at].number < number) (all ? gone : next).push(old[at++]);
        const known = old[at]?.number === number ? old[at++] : undefined;
        const state = reader && this.stat(reader, number);
        if (known && isUnchanged(known, state)) {
          next.push(known);
          if (index % 256 !== 0) continue;
        } else {
          const reading = reader && state && this.startReading(reader, number, state);
          while (reading?.step()) if (pace.isDue) await pace.rest();
          const entry = reading?.entry(this.directory, number);
          if (known) gone.push(known);
          if (entry) next.push(entry);
          else if (state) this.unwatched.add(number);
          added ||= entry !== undefined;
        }
        if (pace.isDue) await pace.rest();
      }
    } finally {
      reader?.close();
    }

    while (all && at < old.length) gone.push(old[at++]);
    for (const entry of gone) if (entry.settled) this.departed.push(entry);
    if (!added && gone.length === 0) return;
    // toSpliced copies a large folder's array only once, but takes only so many arguments.
    this.entries =
      next.length < 1000
        ? old.toSpliced(untouched, at - untouched, ...next)
        : old.slice(0, untouched).concat(next, old.slice(at));
  }

  /** Undefined where the name leads to no regular file. */
  private stat(reader: DirectoryReader, number: number): FileState | undefined {
    const own = reader.lstat(String(number));
    if (own?.kind === 'symlink' || (own?.kind === 'file' && own.nlink > 1)) this.unwatched.add(number);
    else if (this.unwatched.size > 0) this.unwatched.delete(number);
    if (this.unreadable.size > 0) this.unreadable.delete(number);
    if (own?.kind === 'symlink') return statMessage(this.directory, number);
    return own?.kind === 'file' ? own : undefined;
  }

  private startReading(reader: DirectoryReader, number: number, state: FileState): Identification | undefined {
    try {
      reader.open(String(number));
      return new Identification(reader, state);
    } catch (error) {
      const code = errorCode(error);
      if (code === 'EACCES') this.unreadable.add(number);
      // Any other fault fails the listing. Left out, the message would look new to clients when it came back.
      else if (!isMissing(error) && code !== 'EAGAIN') throw error;
      return undefined;
    }
  }
}

function numbersAmong(names: Iterable<string>): number[] {
  const numbers: number[] = [];
  for (const name of names) {
    const number = messageNumber(name);
    if (number !== undefined) numbers.push(number);
  }
  return numbers;
}
