// Makes the lines of inc's listing from the staged files, on two threads where there are many.
import type { Profile } from '../config/profile.ts';
import { createScanner, type ScanOptions } from '../mh/format/scan.ts';
import { stagedPath } from '../store/index.ts';
import { inBatches, type Job, shareJob } from '../system/shared-job.ts';

const BATCH_MESSAGES = 128;
const MAX_AHEAD_CHARACTERS = 5_000_000;

interface Setup extends ScanOptions {
  profile: Profile;
  /** The staging directory. */
  staging: string;
  changesCur: boolean;
}

/** A batch is the numbers of the staged files from the `first` on. One whose number is 0 gets no line. */
export const LISTING_JOB: Job<Setup, { first: number; numbers: number[] }, string> = {
  name: 'listing',
  async prepare({ profile, staging, changesCur, ...options }) {
    const scan = await createScanner(profile, options);
    const line = (number: number, index: number): string =>
      number === 0 ? '' : scan(stagedPath(staging, index), number, changesCur && index === 0);
    return async ({ first, numbers }) => numbers.map((number, at) => line(number, first + at)).join('');
  },
};

/** Yields many lines at a time. */
export class Lines {
  private readonly numbers: readonly number[];
  private readonly texts: AsyncGenerator<string>;
  private readonly ahead: string[] = [];
  private working: Promise<void> | undefined;
  private isStopping = false;

  constructor(setup: Setup, numbers: readonly number[], threadFile: string | undefined) {
    const batches = inBatches(numbers, BATCH_MESSAGES).map((some, at) => ({
      first: at * BATCH_MESSAGES,
      numbers: some,
    }));
    this.numbers = numbers;
    this.texts = shareJob(LISTING_JOB, setup, batches, threadFile);
  }

  areFor(numbers: readonly number[]): boolean {
    return numbers.length === this.numbers.length && numbers.every((number, index) => number === this.numbers[index]);
  }

  /** Makes lines in the background, until they are asked for. An error waits for that too. */
  workAhead(): void {
    this.working = this.fillAhead();
    this.working.catch(() => {});
  }

  async *[Symbol.asyncIterator](): AsyncGenerator<string> {
    this.isStopping = true;
    await this.working;
    yield* this.ahead.splice(0);
    yield* this.texts;
  }

  async close(): Promise<void> {
    this.isStopping = true;
    await this.texts.return(undefined);
  }

  private async fillAhead(): Promise<void> {
    for (let characters = 0; characters < MAX_AHEAD_CHARACTERS && !this.isStopping; ) {
      const { done, value } = await this.texts.next();
      if (done) return;
      this.ahead.push(value);
      characters += value.length;
    }
  }
}
