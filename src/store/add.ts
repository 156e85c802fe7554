// Adds messages to a folder, all or none, with their sequences and their entries in the record.
import fs from 'node:fs';
import { ensureDirectory, readFolder } from '../mh/folder.ts';
import { NumberSet } from '../mh/number-set.ts';
import { OVERWRITERS, RENUMBERERS, SEQUENCE_WRITERS, WAIT_FOR_MH_MS, waitForMh } from '../mh/overwriters.ts';
import type { Sequences } from '../mh/sequences.ts';
import { DirectoryReader } from '../system/directory-reader.ts';
import { syncPath, temporaryPath } from '../system/files.ts';
import { groupBy } from '../system/group-by.ts';
import { Pace } from '../system/pace.ts';
import type { Folder } from './folder.ts';
import { seenInPlace } from './in-place.ts';
import { nextNumber, removeIf, tidy, useFreeName } from './link.ts';
import { SEQUENCE_FLAGS } from './marks.ts';
import type { Filed, Message } from './message.ts';
import type { Arrival } from './recognise.ts';
import { reserveNumbers } from './reserve.ts';
import { addTo, forget, forgetMissing, updateSequences, type Visibility } from './sequences.ts';

const MAX_TRIES = 5;
/** nmh sleeps for a second when it finds the sequences locked. */
const WAIT_FOR_SEQUENCES_MS = 3000;

/** The files to add. They are asked for by index, since an inc may bring too many to keep an object for each. */
export interface Additions {
  count: number;
  /** Makes `name` a link to a file that is on disk. Gives its inode, or 0 if that message is to be passed over. */
  link(index: number, name: string): number;
  /** The files of those that are in the folder already. They get only their sequences and flags. */
  present?: readonly (Filed | undefined)[];
  /** Whether a message whose new name has vanished at once was refiled by the user, and not overwritten. */
  wasTaken?(index: number): boolean;
  sequences(index: number): readonly string[];
  facts(index: number): Partial<Message>;
  /** The messages of other folders that `link` has found untouched. They need not be read. */
  known?: readonly Message[];
  visibility?: Visibility;
  /** The lowest number for each, in ascending order, in place of the end of the folder. */
  wanted?: readonly number[];
  /** Makes the first one the folder's current message. */
  makeCurrent?: boolean;
  /** With this, messages stay though their sequences cannot be written. */
  onSequenceFault?(error: unknown): void;
  onProgress?(done: number): void;
  /** Called when `link` is no longer needed. Other names of the files that go now do not have them read twice. */
  onSettled?(): Promise<void>;
  waitMs?: number;
}

/** Each message's number and inode, or 0 if it was passed over. It has an id only if the folder is tracked. */
export interface Added {
  numbers: Float64Array;
  inodes: Float64Array;
  ids: (number | undefined)[];
}

/** Resolves once the names and the sequences are on disk. */
export async function add(folder: Folder, additions: Additions): Promise<Added> {
  await ensureDirectory(folder.profile, folder.directory);
  const deadline = performance.now() + (additions.waitMs ?? WAIT_FOR_MH_MS);
  for (;;) {
    const added = await folder.locked(() => addUnlessBusy(folder, additions));
    if (added) return added;
    // Without the lock, so that the folder can be read meanwhile.
    await waitForMh(OVERWRITERS, folder.directory, deadline - performance.now()).finally(() => tidy(folder.directory));
  }
}

async function addUnlessBusy(folder: Folder, additions: Additions): Promise<Added | undefined> {
  const hasIds = folder.isTracked;
  if (hasIds) await folder.update();
  const adding = new Adding(folder, additions);
  try {
    if (!(await adding.linkAll())) return undefined;
    await adding.settle();
    await additions.onSettled?.();
    return { numbers: adding.numbers, inodes: adding.inodes, ids: hasIds ? await adding.record() : [] };
  } catch (error) {
    // The caller still has them all, so any that stayed in the folder would come a second time.
    await adding.takeBack().catch(() => {});
    throw error;
  } finally {
    adding.close();
  }
}

class Adding {
  readonly numbers: Float64Array;
  readonly inodes: Float64Array;
  private readonly folder: Folder;
  private readonly additions: Additions;
  private readonly reader: DirectoryReader;
  private readonly pace = new Pace();
  private hasSequenceFault = false;
  /** Whether the numbers have yet to shed what their former holders belonged to. */
  private isFirstWrite = true;
  private formerCur: NumberSet | undefined;

  constructor(folder: Folder, additions: Additions) {
    this.folder = folder;
    this.additions = additions;
    this.numbers = new Float64Array(additions.count);
    this.inodes = new Float64Array(additions.count);
    this.reader = new DirectoryReader(folder.directory);
  }

  /** False if an MH program is at work in the folder. Nothing has then been done. */
  async linkAll(): Promise<boolean> {
    const { count, present, onProgress } = this.additions;
    const missing = Array.from({ length: count }, (_, index) => index).filter((index) => !present?.[index]);
    const chosen = this.linkLast(missing);
    if (!chosen) return false;
    for (const [index, file] of present?.entries() ?? []) {
      if (!file) continue;
      this.numbers[index] = file.number;
      this.inodes[index] = file.ino;
    }
    for (let done = 0; done < chosen.length - 1; done++) {
      this.link(missing[done], chosen[done]);
      if (!this.pace.isDue) continue;
      onProgress?.(done + 1);
      await this.pace.rest();
    }
    return true;
  }

  /** Links the last of these that is not passed over, and gives the numbers for those up to it. Undefined if MH is at work. */
  private linkLast(indexes: readonly number[]): Float64Array | undefined {
    const { link, wanted } = this.additions;
    const hidden = temporaryPath(this.folder.directory);
    try {
      for (let count = indexes.length; count > 0; count--) {
        const last = indexes[count - 1];
        this.inodes[last] = link(last, hidden);
        if (this.inodes[last] === 0) continue;
        const lowest = wanted && indexes.slice(0, count).map((index) => wanted[index]);
        const chosen = reserveNumbers(this.folder, count, lowest, hidden);
        this.numbers[last] = chosen?.[count - 1] ?? 0;
        return chosen;
      }
      return new Float64Array();
    } finally {
      if (fs.existsSync(hidden)) fs.unlinkSync(hidden);
    }
  }

  /** Puts the names and the sequences on disk. */
  async settle(): Promise<void> {
    const { folder } = this;
    // An MH program that has started meanwhile may move the new messages, or leave them out of the sequences.
    for (let tries = 1; tries <= MAX_TRIES; tries++) {
      const mustSync = (await this.follow()) || tries === 1;
      const synced = mustSync ? syncPath(folder.directory) : undefined;
      const [isWritten] = await Promise.all([this.writeSequences().finally(() => synced), synced]);
      if (!mustSync && !isWritten) return;
      // Only a renumberer can harm the messages themselves, so the others get less patience.
      await waitForMh(isWritten ? SEQUENCE_WRITERS : RENUMBERERS, folder.directory, WAIT_FOR_SEQUENCES_MS).catch(() =>
        waitForMh(RENUMBERERS, folder.directory, this.additions.waitMs),
      );
    }
    throw new Error(`another program keeps changing the new messages in ${folder.directory}`);
  }

  async record(): Promise<Added['ids']> {
    const { folder } = this;
    const { present, facts, known = [] } = this.additions;
    const arrivals = Array.from(this.inodes, (ino, index): Arrival => ({ ino, facts: facts(index) }));
    const completed = arrivals.flatMap((arrival, index) => {
      const file = present?.[index];
      const message = file && 'id' in file ? folder.current(file) : undefined;
      arrival.id = message?.id;
      return message ? { ...message, flags: message.flags | ((arrival.facts.flags ?? 0) & ~SEQUENCE_FLAGS) } : [];
    });
    folder.change(completed, [], {});
    folder.survey.suspect(this.numbers.filter((number) => number !== 0));
    folder.survey.noteRelinked(known);
    await folder.update(arrivals.filter(({ id }) => id === undefined));
    if (arrivals.some(({ facts }) => facts.origin === 'client')) {
      // A client is told the ids, and its flags are in no other place, so here the record is no mere cache.
      if (folder.isBehind) throw new Error(folder.doubt);
      await folder.commit([]);
    }
    return arrivals.map(({ id }) => id);
  }

  async takeBack(): Promise<void> {
    tidy(this.folder.directory);
    await this.follow(false);
    for (const [index, number] of this.numbers.entries()) {
      if (number !== 0 && !this.additions.present?.[index]) removeIf(this.folder.directory, number, this.inodes[index]);
      if (this.pace.isDue) await this.pace.rest();
    }
    if (this.isFirstWrite) return;
    await updateSequences(this.folder, (all) => {
      forgetMissing(all, this.folder.directory);
      if (this.additions.makeCurrent) all.set('cur', this.formerCur ?? NumberSet.EMPTY);
    });
  }

  close(): void {
    this.reader.close();
  }

  private link(index: number, from: number): boolean {
    const number = useFreeName(this.folder.directory, from, (name) => {
      this.inodes[index] = this.additions.link(index, name);
    });
    this.numbers[index] = this.inodes[index] === 0 ? 0 : number;
    return this.inodes[index] !== 0;
  }

  private inodeAt(number: number): number | undefined {
    return this.reader.lstat(String(number))?.ino;
  }

  /** Starts one look at all the messages, and gives the test of whether one still has its number. */
  private startCheck(): (index: number) => boolean {
    const { numbers, inodes } = this;
    const seen = seenInPlace(this.folder.directory, numbers, inodes);
    return (index) => numbers[index] === 0 || seen[index] === 1 || this.inodeAt(numbers[index]) === inodes[index];
  }

  /** Finds the messages that have left their numbers, and adds again those that were overwritten. True if any had. */
  private async follow(addAgain = true): Promise<boolean> {
    const { directory } = this.folder;
    const isInPlace = this.startCheck();
    let hasMoves = false;
    let elsewhere: Map<number | undefined, number[]> | undefined;
    for (const index of this.numbers.keys()) {
      if (this.pace.isDue) await this.pace.rest();
      if (isInPlace(index)) continue;
      hasMoves = true;
      elsewhere ??= groupBy(readFolder(directory).numbers, (number) => this.inodeAt(number));
      this.numbers[index] = elsewhere.get(this.inodes[index])?.pop() ?? 0;
      if (this.numbers[index] === 0 && addAgain && !this.additions.wasTaken?.(index))
        this.link(index, nextNumber(directory));
    }
    return hasMoves;
  }

  /** True if there was anything to write. */
  private async writeSequences(): Promise<boolean> {
    const isFirst = this.isFirstWrite;
    const { present, sequences, visibility, makeCurrent, onSequenceFault } = this.additions;
    const byName = new Map<string, number[]>();
    for (const [index, number] of this.numbers.entries()) {
      for (const name of number === 0 ? [] : sequences(index))
        if (!byName.get(name)?.push(number)) byName.set(name, [number]);
    }
    const members = Array.from(byName, ([name, numbers]) => [name, NumberSet.of(numbers)] as const);
    if (this.hasSequenceFault || (members.length === 0 && !isFirst)) return false;
    const added = NumberSet.of(this.numbers.filter((number, index) => number !== 0 && !present?.[index]));
    let isWritten = false;
    const change = (all: Sequences): void => {
      isWritten ||= members.some(([name, numbers]) => !numbers.minus(all.get(name) ?? NumberSet.EMPTY).isEmpty);
      // A sortm may have run while we waited for the lock, and given the numbers to other messages.
      if ((isFirst || isWritten) && ![...this.numbers.keys()].every(this.startCheck())) {
        isWritten = true;
        return;
      }
      this.isFirstWrite = false;
      if (isFirst) this.formerCur = all.get('cur');
      if (isFirst) forget(all, added);
      for (const [name, numbers] of members) addTo(all, name, numbers);
      if (isFirst && makeCurrent && added.first) all.set('cur', NumberSet.of([added.first]));
    };
    try {
      await updateSequences(this.folder, change, new Map([...(visibility ?? [])].filter(([name]) => byName.has(name))));
    } catch (error) {
      if (!onSequenceFault) throw error;
      onSequenceFault(error);
      this.hasSequenceFault = true;
      return false;
    }
    return isWritten;
  }
}
