import fs from 'node:fs';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { ensureDirectory } from '../mh/folder.ts';
import { ifExists } from '../system/errors.ts';
import { fsync, temporaryPath, writeAll } from '../system/files.ts';
import { onInterrupt } from '../system/interrupt.ts';
import { add } from './add.ts';
import type { Folder } from './folder.ts';
import { sequencesFor } from './marks.ts';
import { Flag, type Origin } from './message.ts';

/** How a new message is to be in its folder. */
export interface Labels {
  origin: Origin;
  /** Bits of `Flag`. Without them it is new mail, which joins the profile's Unseen-Sequence if there is one. */
  flags?: number;
  keywords?: string;
  /** Its file's time. The default is now. */
  date?: number;
}

export interface Appended {
  number: number;
  /** Undefined unless the folder is tracked. */
  id: number | undefined;
}

/** A message being written. It has a hidden name until it is whole and on disk, so no reader sees a part of it. */
export class NewMessage {
  readonly temporary: string;
  readonly labels: Labels;
  /** Its inode, once it is sealed. */
  ino = 0;
  private fd: number | undefined;
  private isDiscarded = false;
  private readonly cancelUndo: () => void;

  static async create(folder: Folder, labels: Labels): Promise<NewMessage> {
    await ensureDirectory(folder.profile, folder.directory);
    return new NewMessage(folder, labels);
  }

  private constructor({ directory, profile }: Folder, labels: Labels) {
    this.temporary = temporaryPath(directory);
    this.labels = labels;
    this.cancelUndo = onInterrupt(() => this.discard());
    try {
      this.fd = fs.openSync(this.temporary, 'wx', profile.settings.msgProtect);
      fs.fchmodSync(this.fd, profile.settings.msgProtect);
    } catch (error) {
      this.discard();
      throw error;
    }
  }

  write(data: Uint8Array): void {
    if (this.fd === undefined) throw new Error('the message is already closed');
    writeAll(this.fd, data);
  }

  /** Syncs and closes the hidden file. */
  async seal(): Promise<void> {
    const { fd, labels } = this;
    if (fd === undefined) return;
    if (labels.date !== undefined) fs.futimesSync(fd, new Date(), new Date(labels.date));
    this.ino = fs.fstatSync(fd).ino;
    await fsync(fd);
    this.close();
  }

  /** Removes the hidden name. It does no harm to a message that has been appended. */
  discard(): void {
    if (this.isDiscarded) return;
    this.isDiscarded = true;
    this.cancelUndo();
    this.close();
    ifExists(() => fs.unlinkSync(this.temporary));
  }

  private close(): void {
    const { fd } = this;
    this.fd = undefined;
    if (fd !== undefined) fs.closeSync(fd);
  }
}

/** The messages that wait for an append to each folder to end. They go in together, and share its checks and syncs. */
const queues = new WeakMap<Folder, { messages: NewMessage[]; appended: Promise<Appended[]> }>();
/** The syncs of new files that are under way. */
const sealing = new Set<Promise<void>>();

/** Resolves when the folder is free, and the messages that are being synced by then have joined the queue. */
async function waitForCompany(folder: Folder): Promise<void> {
  await folder.idle();
  await Promise.allSettled(sealing);
  await nextTurn();
}

/** Gives the messages their numbers, all or none, and resolves once they are on disk. */
export async function append(folder: Folder, messages: readonly NewMessage[]): Promise<Appended[]> {
  try {
    for (const message of messages) {
      const sealed = message.seal();
      sealing.add(sealed);
      await sealed.finally(() => sealing.delete(sealed));
    }
    let queue = queues.get(folder);
    if (!queue) {
      const waiting: NewMessage[] = [];
      const turn = waitForCompany(folder).then(() => queues.delete(folder));
      queue = { messages: waiting, appended: turn.then(() => appendNow(folder, waiting)) };
      queues.set(folder, queue);
    }
    const start = queue.messages.length;
    for (const message of messages) queue.messages.push(message);
    return (await queue.appended).slice(start, start + messages.length);
  } finally {
    for (const message of messages) message.discard();
  }
}

async function appendNow(folder: Folder, messages: readonly NewMessage[]): Promise<Appended[]> {
  const { profile } = folder;
  // Mail that is stored must not be reported as failed only for its sequences, or it would be delivered again.
  const isFromClient = messages.some(({ labels }) => labels.origin === 'client');
  const { numbers, ids } = await add(folder, {
    count: messages.length,
    link(index, name) {
      fs.linkSync(messages[index].temporary, name);
      return messages[index].ino;
    },
    wasTaken: (index) => fs.statSync(messages[index].temporary).nlink > 1,
    sequences(index) {
      const { flags } = messages[index].labels;
      return flags === undefined ? (profile.settings.unseenSequence ?? []) : sequencesFor(profile, flags);
    },
    facts(index) {
      const { origin, flags = 0, keywords = '' } = messages[index].labels;
      return { origin, flags, keywords };
    },
    async onSettled() {
      for (const message of messages) message.discard();
    },
    onSequenceFault: isFromClient ? undefined : () => {},
  });
  return messages.map((_, index) => ({ number: numbers[index], id: ids[index] }));
}

/** Stores one message from the server itself, as new mail or as read. */
export async function deliver(
  folder: Folder,
  content: Iterable<Uint8Array> | AsyncIterable<Uint8Array>,
  { unseen }: { unseen: boolean } = { unseen: true },
): Promise<Appended> {
  const message = await NewMessage.create(folder, { origin: 'server', flags: unseen ? undefined : Flag.seen });
  try {
    for await (const chunk of content) message.write(chunk);
    return (await append(folder, [message]))[0];
  } finally {
    message.discard();
  }
}
