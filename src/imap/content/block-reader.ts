// Reads messages a block at a time through two buffers, as they are stored or as they are sent.
import { WireEncoder } from '../../message/wire.ts';
import type { StoredMessage } from './types.ts';

/** A block of nothing but LF is twice as long with CRLF, and may gain a last line end. */
export const BLOCK_BYTES = 64 * 1024 - 1;
const [LF, CR] = [10, 13];
const NUL_STAND_IN = 0x80;

/** Where a block starts: among the stored bytes, and among those that are sent. */
export interface BlockStart {
  stored: number;
  sent: number;
}

export interface SentBlock {
  bytes: Buffer;
  next: BlockStart;
}

/** What it gives is valid until its next call. */
export class BlockReader {
  private readonly input = Buffer.allocUnsafeSlow(BLOCK_BYTES);
  private readonly output = Buffer.allocUnsafeSlow(2 * BLOCK_BYTES + 2);
  private readonly outputView = new DataView(this.output.buffer);
  /** What `input` holds, so that several questions about a small message take one read. */
  private held: { key: string; start: number; end: number } | undefined;

  /** The stored bytes from `start` to `end`, or as many as a block holds. */
  stored(message: StoredMessage, start: number, end = message.length): Buffer {
    const stop = Math.min(end, start + BLOCK_BYTES);
    let { held } = this;
    if (held?.key !== message.key || start < held.start || stop > held.end) {
      this.held = undefined;
      held = { key: message.key, start, end: Math.min(message.length, start + BLOCK_BYTES) };
      for (let at = start; at < held.end; ) {
        const count = message.read(this.input.subarray(at - start, held.end - start), at);
        if (count === 0) throw new Error(`the message ends after ${at} of its ${message.length} bytes`);
        at += count;
      }
      this.held = held;
    }
    return this.input.subarray(start - held.start, stop - held.start);
  }

  /** A block with CRLF line ends. RFC 3501 §9 allows no NUL in a literal, so another byte takes its place. */
  sent(message: StoredMessage, start: BlockStart): SentBlock {
    let stored = this.stored(message, start.stored);
    const isLast = start.stored + stored.length === message.length;
    // No block ends between a CR and its LF, so each can be converted by itself.
    if (!isLast && stored[stored.length - 1] === CR) stored = stored.subarray(0, -1);

    let length = new WireEncoder({ stuffDots: false }).encode(stored, this.outputView, 0);
    if (isLast && stored[stored.length - 1] !== LF && start.sent + length + 2 === message.size) {
      length += this.output.write('\r\n', length);
    }
    const next = { stored: start.stored + stored.length, sent: start.sent + length };
    if (isLast && next.sent !== message.size) {
      throw new Error(`the message has ${next.sent} bytes with CRLF, but its size is given as ${message.size}`);
    }
    const bytes = this.output.subarray(0, length);
    const firstNul = bytes.indexOf(0);
    for (let at = firstNul; at !== -1 && at < length; at++) bytes[at] ||= NUL_STAND_IN;
    return { bytes, next };
  }
}
