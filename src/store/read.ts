// Reads the message that was meant, and never another: MH may renumber, refile or annotate it at any moment.
import fs from 'node:fs';
import { messagePath } from '../mh/folder.ts';
import { ignoring, UNREACHABLE } from '../system/errors.ts';
import { openRegular } from '../system/files.ts';
import type { Folder } from './folder.ts';
import { isSameFile, isUntouched, type Message } from './message.ts';

/** The file is no longer as the message describes it. The next refresh says what has become of it. */
export class MessageChanged extends Error {}

export class OpenMessage {
  readonly fd: number;
  readonly message: Message;
  private readonly folder: Folder;

  /** Throws MessageChanged. */
  constructor(folder: Folder, message: Message) {
    this.folder = folder;
    this.message = message;
    const opened = ignoring(UNREACHABLE, () => openRegular(messagePath(folder.directory, message.number)));
    if (!opened) throw this.changed();
    this.fd = opened.fd;
    if (isUntouched(message, opened.stats)) return;
    this.close();
    throw this.changed();
  }

  /** Fills `buffer` from `position` on, as far as the message goes. Throws MessageChanged. */
  read(buffer: Buffer, position: number): Buffer {
    const length = Math.max(0, Math.min(buffer.length, this.message.bytes - position));
    const count = fs.readSync(this.fd, buffer, 0, length, position);
    if (count < length || !isSameFile(this.message, fs.fstatSync(this.fd))) throw this.changed();
    return buffer.subarray(0, count);
  }

  close(): void {
    fs.closeSync(this.fd);
  }

  [Symbol.dispose](): void {
    this.close();
  }

  private changed(): MessageChanged {
    const { folder, message } = this;
    folder.survey.suspect([message.number]);
    return new MessageChanged(`${messagePath(folder.directory, message.number)} changed while it was being read`);
  }
}
