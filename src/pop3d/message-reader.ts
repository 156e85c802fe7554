// Reads the messages of an offer.
import { type MessageContent, Pop3Error } from '../pop3/index.ts';
import { MessageChanged, type OpenMessage } from '../store/index.ts';
import type { Offer, Offered } from './offer.ts';

const CHUNK_BYTES = 128 * 1024;
const READ_AHEAD_AFTER = 16;
const READ_AHEAD_MS = 20;
const MAX_SEARCHES = 3;

/** The library has encoded a message of this size before anything else runs, so all sessions can share one buffer. */
export class SmallMessages {
  readonly buffer: Buffer = Buffer.allocUnsafeSlow(32 * 1024);
  /** The message that the buffer holds already, checked a moment ago. */
  ahead: { reader: MessageReader; index: number; content: Buffer; until: number } | undefined;
}

export class MessageReader {
  private readonly offer: Offer;
  private readonly small: SmallMessages;
  private next = 0;
  private inOrder = 0;
  private readingAhead: NodeJS.Immediate | undefined;

  constructor(offer: Offer, small: SmallMessages) {
    this.small = small;
    this.offer = offer;
  }

  /** A client that fetches one by one gets the next message read while it takes this one in. */
  read(index: number): MessageContent {
    this.inOrder = index === this.next ? this.inOrder + 1 : 0;
    this.next = index + 1;
    if (this.inOrder >= READ_AHEAD_AFTER) this.readingAhead ??= setImmediate(this.readAhead);
    const { ahead } = this.small;
    if (ahead?.reader === this && ahead.index === index && performance.now() < ahead.until) return ahead.content;
    const offered = this.offer.at(index);
    return this.readSmall(offered) ?? this.stream(offered);
  }

  private readonly readAhead = (): void => {
    this.readingAhead = undefined;
    const content = this.next < this.offer.length ? this.readSmall(this.offer.at(this.next)) : undefined;
    if (content)
      this.small.ahead = { reader: this, index: this.next, content, until: performance.now() + READ_AHEAD_MS };
  };

  close(): void {
    clearImmediate(this.readingAhead);
    this.readingAhead = undefined;
  }

  private readSmall({ folder, message }: Offered): Buffer | undefined {
    const { buffer } = this.small;
    if (message.bytes > buffer.length) return undefined;
    this.small.ahead = undefined;
    return folder.readRest(message, buffer, 0) ? buffer.subarray(0, message.bytes) : undefined;
  }

  private async *stream(offered: Offered): AsyncGenerator<Buffer> {
    using file = await this.find(offered);
    const { bytes } = file.message;
    const chunk = Buffer.allocUnsafe(Math.min(CHUNK_BYTES, bytes));
    for (let position = 0; position < bytes; position += chunk.length) yield file.read(chunk, position);
  }

  /** Opens it wherever it is now. Any identical copy in the served folders will do. */
  private async find({ folder, message }: Offered): Promise<OpenMessage> {
    for (let searches = 0; searches <= MAX_SEARCHES; searches++) {
      for (const each of [folder, ...this.offer.folders]) {
        const now = (each === folder && folder.current(message)) || each.snapshot.withDigest(message.digest);
        try {
          if (now) return each.open(now);
        } catch (error) {
          if (!(error instanceof MessageChanged)) throw error;
        }
      }
      for (const each of this.offer.folders) await each.refresh({ quick: true });
    }
    throw new Pop3Error('that message was removed or changed after you logged in');
  }
}
