import fs from 'node:fs';
import type { Profile } from '../config/profile.ts';
import { fsync, syncPath, temporaryPath, writeAll } from '../system/files.ts';
import { onInterrupt } from '../system/interrupt.ts';
import { ensureDirectory, linkAsMessage, nextNumber } from './folder.ts';
import { NumberSet } from './number-set.ts';
import { OVERWRITERS, outwait } from './overwriters.ts';
import { forget, markNew, updateSequences } from './sequences.ts';

/** A message being written. It has a hidden name until it is whole and on disk, so no reader sees a part of it. */
export class NewMessage {
  readonly directory: string;
  readonly temporary: string;
  private fd: number | undefined;
  private committed = false;
  private readonly cancelUndo: () => void;

  constructor(directory: string, mode: number) {
    this.directory = directory;
    this.temporary = temporaryPath(directory);
    this.cancelUndo = onInterrupt(() => this.abort());
    try {
      this.fd = fs.openSync(this.temporary, 'wx', mode);
      fs.fchmodSync(this.fd, mode);
    } catch (error) {
      this.abort();
      throw error;
    }
  }

  write(data: Uint8Array): void {
    if (this.fd === undefined) throw new Error('the message is already closed');
    writeAll(this.fd, data);
  }

  /** Syncs and closes the hidden file. */
  async seal(): Promise<void> {
    if (this.fd !== undefined) await fsync(this.fd);
    this.close();
  }

  /** Gives the message the first free number from `from` on, and resolves once that name is on disk. */
  async commit(from?: number): Promise<number> {
    try {
      await this.seal();
      const number = linkAsMessage(this.temporary, this.directory, from ?? nextNumber(this.directory));
      fs.unlinkSync(this.temporary);
      this.committed = true;
      this.cancelUndo();
      await syncPath(this.directory);
      return number;
    } catch (error) {
      this.abort();
      throw error;
    }
  }

  /** Removes the hidden file. It does no harm after a commit. */
  abort(): void {
    this.cancelUndo();
    this.close();
    if (!this.committed && fs.existsSync(this.temporary)) fs.rmSync(this.temporary, { force: true });
  }

  private close(): void {
    const { fd } = this;
    this.fd = undefined;
    if (fd !== undefined) fs.closeSync(fd);
  }
}

/** Stores new mail in a folder, by default as unseen, and resolves with its number once it is on disk. */
export async function deliver(
  profile: Profile,
  directory: string,
  content: Iterable<Uint8Array> | AsyncIterable<Uint8Array>,
  { unseen }: { unseen: boolean } = { unseen: true },
): Promise<number> {
  await ensureDirectory(profile, directory);
  const message = new NewMessage(directory, profile.settings.msgProtect);
  try {
    for await (const chunk of content) message.write(chunk);
    await message.seal();
    await outwait(OVERWRITERS, directory);
  } catch (error) {
    message.abort();
    throw error;
  }
  const number = await message.commit();
  // The mail is stored. To report a failure now would only have it delivered a second time.
  const added = NumberSet.of([number]);
  await updateSequences(profile, directory, (all) =>
    unseen ? markNew(profile, all, added) : forget(all, added),
  ).catch(() => {});
  return number;
}
