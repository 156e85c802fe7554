// One folder's messages, kept in memory and brought up to date on demand.
import fs from 'node:fs';
import { errorCode, ifExists, isMissing } from '../../system/errors.ts';
import { DirectoryWatch } from '../../system/inotify.ts';
import { Pace } from '../../system/pace.ts';
import { messageNumber, messagePath, statMessage } from '../folder.ts';
import { type IndexEntry, isUnchanged } from './entry.ts';
import { identify } from './identify.ts';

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
        if (changed) await this.update([...new Set(changed)], false);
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
    const names = this.watch?.changes();
    return names && numbersAmong(names);
  }

  private async rescan(identity: string): Promise<void> {
    this.close();
    // Before the listing, so that no change falls between the two.
    this.watch = ifExists(() => DirectoryWatch.open(this.directory));
    this.watched = identity;
    this.unwatched.clear();
    this.unreadable.clear();
    await this.update(numbersAmong(ifExists(() => fs.readdirSync(this.directory)) ?? []), true);
  }

  /** Looks at these files. If they are `all` there are, any other entry has gone. */
  private async update(numbers: readonly number[], all: boolean): Promise<void> {
    const old = this.entries;
    const next: IndexEntry[] = [];
    const gone: IndexEntry[] = [];
    const pace = new Pace();
    let added = false;
    let at = 0;
    const passOver = (below: number): void => {
      for (; at < old.length && old[at].number < below; at++) (all ? gone : next).push(old[at]);
    };

    for (const number of Float64Array.from(numbers).sort()) {
      passOver(number);
      const known = old[at]?.number === number ? old[at++] : undefined;
      const stats = this.stat(number);
      if (known && stats && isUnchanged(known, stats)) {
        next.push(known);
      } else {
        const entry = stats && (await this.read(number, pace));
        if (known) gone.push(known);
        if (entry) next.push(entry);
        added ||= entry !== undefined;
      }
      if (number % 16 === 0 && pace.isDue) await pace.rest();
    }
    passOver(Number.POSITIVE_INFINITY);

    for (const entry of gone) if (entry.settled) this.departed.push(entry);
    if (added || gone.length > 0) this.entries = next;
  }

  private stat(number: number): fs.Stats | undefined {
    const own = fs.lstatSync(messagePath(this.directory, number), { throwIfNoEntry: false });
    const isSymlink = own?.isSymbolicLink();
    if (isSymlink || (own?.isFile() && own.nlink > 1)) this.unwatched.add(number);
    else this.unwatched.delete(number);
    this.unreadable.delete(number);
    if (isSymlink) return statMessage(this.directory, number);
    return own?.isFile() ? own : undefined;
  }

  private async read(number: number, pace: Pace): Promise<IndexEntry | undefined> {
    try {
      const entry = await identify(this.directory, number, pace);
      if (!entry) this.unwatched.add(number);
      return entry;
    } catch (error) {
      const code = errorCode(error);
      if (code === 'EACCES') this.unreadable.add(number);
      // Any other fault fails the listing. Left out, the message would look new to clients when it came back.
      else if (!isMissing(error) && code !== 'EFTYPE' && code !== 'EAGAIN') throw error;
      this.unwatched.add(number);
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
