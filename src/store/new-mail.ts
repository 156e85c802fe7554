// A batch of incoming mail. The messages get their numbers only when all of them are on disk.
import fs from 'node:fs';
import { ensureDirectory } from '../mh/folder.ts';
import { findAtWork, OVERWRITERS, waitForMh } from '../mh/overwriters.ts';
import { errorMessage } from '../system/errors.ts';
import { Pace } from '../system/pace.ts';
import { add } from './add.ts';
import { WorkDirectory } from './files/work-directory.ts';
import type { Folder } from './folder.ts';
import { handToInc, type RunInc } from './outside-inc.ts';
import { Staging } from './staging.ts';

const HEARTBEAT_MS = 200;

export interface NewMailOptions {
  /** Makes the first message the folder's current one. */
  makeCurrent?: boolean;
  /** Has nmh's inc give the messages their numbers and sequences. */
  through?: RunInc;
  /** Keeps `staging.path` valid after a commit, whatever other programs do to the folder. */
  keepsFiles?: boolean;
  /** The caller holds a maildrop's lock, so it must not wait for another inc, which may be waiting for that lock. */
  holdsMaildrop?: boolean;
  warn(message: string): void;
  /** Called now and then while messages get their numbers. */
  onProgress(done: number, total: number): void;
}

/** Another inc is at work in the folder, and nothing was stored. Unlock the maildrop, and start again. */
export class OtherIncAtWork extends Error {}

export class NewMail {
  /** Where the messages are written. */
  readonly staging: Staging;
  /** The number of each message that is committed. 0 if it left the folder at once. */
  readonly numbers: number[] = [];
  private readonly folder: Folder;
  private readonly options: NewMailOptions;

  private constructor(folder: Folder, staging: Staging, options: NewMailOptions) {
    this.folder = folder;
    this.staging = staging;
    this.options = options;
  }

  static async open(folder: Folder, options: NewMailOptions): Promise<NewMail> {
    const { profile, directory } = folder;
    await ensureDirectory(profile, directory);
    await waitForMh(OVERWRITERS, directory);
    return new NewMail(
      folder,
      new Staging(await WorkDirectory.create(directory), profile.settings.msgProtect),
      options,
    );
  }

  /** Puts the messages that were written since the last commit into the folder and on disk, all or none. */
  async commit(): Promise<void> {
    const { folder, staging, numbers } = this;
    const { through, holdsMaildrop } = this.options;
    const first = numbers.length;
    if (first === staging.inodes.length) return;
    await staging.sync();
    const otherInc = holdsMaildrop && first === 0 ? findAtWork(['inc'], folder.directory) : undefined;
    if (otherInc !== undefined) throw new OtherIncAtWork(`${otherInc}; try again later`);
    const added = through ? await handToInc(folder, staging, first, through) : await this.add(first);
    for (const number of added) numbers.push(number);
  }

  private async add(first: number): Promise<Float64Array> {
    const { folder, staging } = this;
    const { makeCurrent, keepsFiles, warn, onProgress } = this.options;
    const count = staging.inodes.length - first;
    const unseen = folder.profile.settings.unseenSequence ?? [];
    let heartbeat: NodeJS.Timeout | undefined;
    const { numbers } = await add(folder, {
      count,
      link(index, name) {
        fs.linkSync(staging.path(first + index), name);
        return staging.inodes[first + index];
      },
      wasTaken: (index) => fs.statSync(staging.path(first + index)).nlink > 1,
      sequences: () => unseen,
      facts: () => ({ origin: 'inc' }),
      makeCurrent: makeCurrent && first === 0,
      // To fail now would leave the mail in its source too, and the next run would store it again.
      onSequenceFault: (error) =>
        warn(`the mail is stored, but the sequences were not updated: ${errorMessage(error)}`),
      onProgress: (done) => onProgress(done, count),
      async onSettled() {
        // Until the source is emptied a kill brings the mail twice, so only the record is worth this wait.
        if (!folder.isTracked) return;
        heartbeat = setInterval(onProgress, HEARTBEAT_MS, count, count);
        const pace = new Pace();
        for (let index = 0; index < count && !keepsFiles; index++) {
          fs.unlinkSync(staging.path(first + index));
          if (pace.isDue) await pace.rest();
        }
      },
    }).finally(() => clearInterval(heartbeat));
    return numbers;
  }
}
