// Reads messages a block at a time through two buffers, as they are stored or as they are sent.
import { WireEncoder } from '../../message/wire.ts';
import type { StoredMessage } from './types.ts';

/** A block of nothing but LF is twice as long with CRLF, and may gain a last line end. */
export const BLOCK_BYTES = 64 * 1024 - 1;
const [LF, CR] = [10, 13];
const EMPTY_LINE = Buffer.from('\n\n');

/** Where a block starts: among the stored bytes, and among those that are sent. */
export interface BlockStart {
  stored: number;
  sent: number;
}

export interface SentBlock {
  /** One character for each byte. */
  text: string;
  next: BlockStart;
}

export class BlockReader {
  private readonly input = Buffer.allocUnsafeSlow(BLOCK_BYTES);
  private readonly output = Buffer.allocUnsafeSlow(2 * BLOCK_BYTES + 2);
  private readonly outputView = new DataView(this.output.buffer);
  /** What `input` holds, so that several questions about a small message take one read. */
  private held: { key: string; start: number; end: number } | undefined;

  /** The stored bytes from `start` to `end`, or as many as a block holds. They are valid until the next call. */
  stored(message: StoredMessage, start: number, end = message.length): Buffer {
    const stop = Math.min(end, start + BLOCK_BYTES);
    let { held } = this;
    if (held?.key !== message.key || start < held.start || stop > held.end) {
      this.held = undefined;
      // A backend may have a quicker way to read a whole message.
      const first = message.length <= BLOCK_BYTES ? 0 : start;
      held = { key: message.key, start: first, end: Math.min(message.length, first + BLOCK_BYTES) };
      for (let at = first; at < held.end; ) {
        const count = message.read(this.input.subarray(at - first, held.end - first), at);
        if (count === 0) throw new Error(`the message ends after ${at} of its ${message.length} bytes`);
        at += count;
      }
      this.held = held;
    }
    return this.input.subarray(start - held.start, stop - held.start);
  }

  /** A block with CRLF line ends. */
  sent(message: StoredMessage, start: BlockStart): SentBlock {
    let stored = this.stored(message, start.stored);
    const isLast = start.stored + stored.length === message.length;
    // No block ends between a CR and its LF, so each can be converted by itself.
    if (!isLast && stored[stored.length - 1] === CR) stored = stored.subarray(0, -1);

    let length = this.encode(stored);
    if (isLast && stored[stored.length - 1] !== LF && start.sent + length + 2 === message.size) {
      length += this.output.write('\r\n', length);
    }
    const next = { stored: start.stored + stored.length, sent: start.sent + length };
    if (isLast && next.sent !== message.size) {
      throw new Error(`the message has ${next.sent} bytes with CRLF, but its size is given as ${message.size}`);
    }
    return { text: this.outputText(length), next };
  }

  /** The start of a message as it is sent, up to an empty line. Undefined if the first block has none in LF alone. */
  sentHeader(message: StoredMessage): string | undefined {
    const stored = this.stored(message, 0);
    const end = stored.indexOf(EMPTY_LINE);
    return end === -1 ? undefined : this.outputText(this.encode(stored.subarray(0, end + EMPTY_LINE.length)));
  }

  private encode(stored: Buffer): number {
    return new WireEncoder({ stuffDots: false }).encode(stored, this.outputView, 0);
  }

  /** RFC 3501 §9 allows no NUL in a literal, so another byte takes its place. */
  private outputText(length: number): string {
    const text = this.output.toString('latin1', 0, length);
    return text.includes('\0') ? text.replaceAll('\0', '\x80') : text;
  }
}
