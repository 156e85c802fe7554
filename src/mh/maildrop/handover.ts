// nmh's inc as the destination of new mail. It gets the messages as a Maildir, the one source whose files it stores
// without changing them: it links each into the folder, and then removes it from the Maildir.
import fs from 'node:fs';
import path from 'node:path';
import { errorMessage } from '../../system/errors.ts';
import { syncPath, writeAll } from '../../system/files.ts';
import { Pace } from '../../system/pace.ts';
import { messagePath, nextNumber, statMessage } from '../folder.ts';
import { type Destination, END, type Piece } from './delivery.ts';
import { Staging } from './staging.ts';

/** nmh did not take all the messages. Those that it took were removed again. */
export class HandoverFailed extends Error {}

/** Runs inc on a Maildir, and syncs what it stored. Resolves with the reason if inc failed. */
export type RunInc = (maildir: string) => Promise<string | undefined>;

/** The modification time of each file that was handed over, by its inode. An inode alone may be used again. */
type Handed = Map<number, number>;

export class Handover implements Destination {
  private readonly folder: string;
  private readonly mode: number;
  private readonly runInc: RunInc;
  private staging: Staging | undefined;
  private fd: number | undefined;
  private committed = 0;
  private readonly pace = new Pace();

  constructor(folder: string, mode: number, runInc: RunInc) {
    this.folder = folder;
    this.mode = mode;
    this.runInc = runInc;
  }

  async add(pieces: readonly Piece[]): Promise<void> {
    for (const piece of pieces) {
      if (piece === END) {
        this.closeMessage();
      } else if (piece.length > 0) {
        this.staging ??= await Staging.create(this.folder, this.mode);
        this.fd ??= await this.staging.next();
        writeAll(this.fd, piece);
      }
    }
  }

  async commit(): Promise<void> {
    const { staging } = this;
    if (!staging || staging.count === this.committed) return;
    await staging.sync();
    const maildir = fs.mkdtempSync(path.join(path.dirname(staging.path(0)), 'maildir-'));
    const handed = await this.fill(maildir, staging);
    const first = nextNumber(this.folder);
    const failure = await this.run(maildir).catch(errorMessage);

    const now = new Date();
    for (const file of this.stored(handed, first)) {
      // After a failure the source keeps the whole batch, so a part of it in the folder would come a second time.
      if (failure === undefined) fs.utimesSync(file, now, now);
      else fs.unlinkSync(file);
      if (this.pace.isDue) await this.pace.rest();
    }
    if (failure !== undefined) throw new HandoverFailed(failure);
    this.committed = staging.count;
  }

  async close(): Promise<void> {
    try {
      this.closeMessage();
    } finally {
      await this.staging?.remove();
    }
  }

  private async run(maildir: string): Promise<string | undefined> {
    const failure = await this.runInc(maildir);
    if (failure !== undefined) return failure;
    if (fs.readdirSync(`${maildir}/new`).length > 0) return 'it did not take every message';
    await syncPath(this.folder);
    return undefined;
  }

  private closeMessage(): void {
    const { fd } = this;
    this.fd = undefined;
    if (fd !== undefined) fs.closeSync(fd);
  }

  private async fill(maildir: string, staging: Staging): Promise<Handed> {
    fs.mkdirSync(`${maildir}/new`);
    fs.mkdirSync(`${maildir}/cur`);
    const handed: Handed = new Map();
    const now = Math.floor(Date.now() / 1000);
    for (let index = this.committed; index < staging.count; index++) {
      const file = `${maildir}/new/${index}`;
      fs.renameSync(staging.path(index), file);
      // nmh orders a Maildir by modification time, in whole seconds.
      const time = now - (staging.count - index);
      fs.utimesSync(file, time, time);
      const { ino, mtimeMs } = fs.statSync(file);
      handed.set(ino, mtimeMs);
      if (this.pace.isDue) await this.pace.rest();
    }
    return handed;
  }

  /** The files in the folder that were handed over. */
  private *stored(handed: Handed, first: number): Generator<string> {
    // Other programs may have added messages in between.
    const end = Math.min(nextNumber(this.folder), first + 2 * handed.size);
    for (let number = first; number < end; number++) {
      const stats = statMessage(this.folder, number);
      if (stats && handed.get(stats.ino) === stats.mtimeMs) yield messagePath(this.folder, number);
    }
  }
}
