// A folder as the destination of new mail. A batch gets its numbers only when all of it is on disk.
import fs from 'node:fs';
import type { Profile } from '../../config/profile.ts';
import { errorMessage } from '../../system/errors.ts';
import { syncPath, writeAll } from '../../system/files.ts';
import { Pace } from '../../system/pace.ts';
import { linkAsMessage, messagePath, nextNumber, statMessage } from '../folder.ts';
import { type HeaderExtent, readHeaderFrom, scanHeader } from '../header.ts';
import { NumberSet } from '../number-set.ts';
import { outwait, RENUMBERERS } from '../overwriters.ts';
import { markNew, updateSequences } from '../sequences.ts';
import { type Destination, END, type Piece } from './delivery.ts';
import { Staging } from './staging.ts';

const MAX_NAMED_FAULTS = 100;
const MAX_LOOKS = 4;

export interface IntakeOptions {
  /** Makes the first new message the current one. */
  changeCur: boolean;
  warn(message: string): void;
  /** Called now and then while messages get their numbers. */
  onFiled(done: number, total: number): void;
}

export interface Stored {
  number: number;
  /** A name of the message that holds until `close`, whatever other programs do to the folder. */
  file: string;
}

/** Staged files from `index` on that got the numbers from `number` on. */
interface Run {
  index: number;
  number: number;
  length: number;
}

export class Intake implements Destination {
  /** How many messages were committed. */
  count = 0;
  private readonly profile: Profile;
  private readonly directory: string;
  private readonly options: IntakeOptions;
  private staging: Staging | undefined;
  private current: { fd: number; header: HeaderExtent | undefined } | undefined;
  private readonly runs: Run[] = [];
  private readonly faults = new Map<number, string>();
  private unnamedFaults = 0;
  private readonly pace = new Pace();

  constructor(profile: Profile, directory: string, options: IntakeOptions) {
    this.profile = profile;
    this.directory = directory;
    this.options = options;
  }

  async add(pieces: readonly Piece[]): Promise<void> {
    try {
      for (const piece of pieces) {
        if (piece === END) {
          this.endMessage();
        } else if (piece.length > 0) {
          this.staging ??= await Staging.create(this.directory, this.profile.settings.msgProtect);
          this.current ??= { fd: await this.staging.next(), header: scanHeader(piece, false, []) };
          writeAll(this.current.fd, piece);
        }
      }
    } catch (error) {
      throw this.failure(error);
    }
  }

  async commit(): Promise<void> {
    const { staging } = this;
    if (!staging || staging.count === this.count) return;
    const runs: Run[] = [];
    try {
      await staging.sync();
      await outwait(RENUMBERERS, this.directory);
      await this.link(staging, runs);
      await this.replaceOverwritten(staging);
      await syncPath(this.directory);
    } catch (error) {
      await this.takeBack(runs);
      throw this.failure(error);
    }
    const isFirst = this.count === 0;
    this.count = staging.count;
    for (const run of runs) this.runs.push(run);
    await this.record(runs, isFirst && this.options.changeCur);
  }

  /** The committed messages, in order. */
  *messages(runs: readonly Run[] = this.runs): Generator<Stored> {
    if (!this.staging) return;
    for (const { index, number, length } of runs) {
      for (let i = 0; i < length; i++) yield { number: number + i, file: this.staging.path(index + i) };
    }
  }

  /** A line for each committed message whose header is malformed. */
  *warnings(): Generator<string> {
    for (const [index, fault] of this.faults) {
      const run = this.runs.findLast((candidate) => candidate.index <= index);
      if (run && index < this.count) yield `message ${run.number + index - run.index} is kept as it came, but ${fault}`;
    }
    if (this.count > 0 && this.unnamedFaults > 0) yield `${this.unnamedFaults} more messages have a malformed header`;
  }

  async close(): Promise<void> {
    const { current, staging } = this;
    this.current = this.staging = undefined;
    try {
      if (current) fs.closeSync(current.fd);
    } finally {
      await staging?.remove();
    }
  }

  private endMessage(): void {
    const { current, staging } = this;
    if (!current || !staging) return;
    const { malformed } = current.header ?? readHeaderFrom(current.fd);
    if (malformed && this.faults.size < MAX_NAMED_FAULTS) this.faults.set(staging.count - 1, malformed);
    else if (malformed) this.unnamedFaults++;
    this.current = undefined;
    fs.closeSync(current.fd);
  }

  private async link(staging: Staging, runs: Run[]): Promise<void> {
    let next = nextNumber(this.directory);
    for (let index = this.count; index < staging.count; index++) {
      const number = linkAsMessage(staging.path(index), this.directory, next);
      const run = runs.at(-1);
      if (run && number === next) run.length++;
      else runs.push({ index, number, length: 1 });
      next = number + 1;
      if (!this.pace.isDue) continue;
      this.options.onFiled(index + 1, staging.count);
      await this.pace.rest();
    }
  }

  /** A sortm that started while the messages got their numbers may have renamed another file onto one of them. */
  private async replaceOverwritten(staging: Staging): Promise<void> {
    for (let look = 0; look < MAX_LOOKS; look++) {
      await outwait(RENUMBERERS, this.directory);
      let next: number | undefined;
      for (let index = this.count; index < staging.count; index++) {
        const file = staging.path(index);
        if (fs.statSync(file).nlink === 1) {
          next = linkAsMessage(file, this.directory, next ?? nextNumber(this.directory)) + 1;
        }
        if (this.pace.isDue) await this.pace.rest();
      }
      if (next === undefined) return;
    }
    throw new Error('another program keeps removing the new messages');
  }

  /** The source keeps the whole batch, so a part of it in the folder would come a second time. */
  private async takeBack(runs: readonly Run[]): Promise<void> {
    try {
      for (const { number, file } of this.messages(runs)) {
        const isOurs = statMessage(this.directory, number)?.ino === fs.statSync(file).ino;
        if (isOurs) fs.unlinkSync(messagePath(this.directory, number));
        if (this.pace.isDue) await this.pace.rest();
      }
    } catch (error) {
      this.options.warn(`some messages may be incorporated twice: ${errorMessage(error)}`);
    }
  }

  private async record(runs: readonly Run[], changeCur: boolean): Promise<void> {
    const ranges = runs.map(({ number, length }) => `${number}-${number + length - 1}`);
    const numbers = NumberSet.parse(ranges.join(' ')) ?? NumberSet.EMPTY;
    try {
      await updateSequences(this.profile, this.directory, (sequences) => {
        markNew(this.profile, sequences, numbers);
        if (changeCur) sequences.set('cur', NumberSet.of([runs[0].number]));
      });
    } catch (error) {
      // To fail now would leave the mail in its source too, and the next run would store it again.
      this.options.warn(`the mail is stored as ${numbers}, but the sequences were not updated: ${errorMessage(error)}`);
    }
  }

  private failure(error: unknown): Error {
    return new Error(`cannot store mail in ${this.directory}: ${errorMessage(error)}`, { cause: error });
  }
}
