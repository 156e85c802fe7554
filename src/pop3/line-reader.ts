import type { Duplex } from 'node:stream';
import { MAX_LINE_BYTES } from '../sasl/limits.ts';
import { Hangup, Pop3Error } from './errors.ts';

const [LF, CR] = [10, 13];
const NOTHING: Buffer = Buffer.alloc(0);

/** Takes lines from a stream, and reads ahead only a bounded amount. */
export class LineReader {
  /** The client will send no more. */
  ended = false;
  private readonly stream: Duplex;
  private readonly changed: () => void;
  private buffer: Buffer;
  private offset = 0;

  constructor(stream: Duplex, changed: () => void, pending: Uint8Array = NOTHING) {
    this.stream = stream;
    this.changed = changed;
    this.buffer = Buffer.from(pending);
    stream.on('data', this.onData).on('end', this.onEnd).resume();
  }

  private readonly onData = (chunk: Buffer): void => {
    this.buffer =
      this.offset === this.buffer.length ? chunk : Buffer.concat([this.buffer.subarray(this.offset), chunk]);
    this.offset = 0;
    if (this.buffer.length > MAX_LINE_BYTES) this.stream.pause();
    this.changed();
  };

  private readonly onEnd = (): void => {
    this.ended = true;
    this.changed();
  };

  /** The next whole line, if one has come. A bare LF ends a line too, as `nc` sends them. */
  take(): string | undefined {
    const { buffer, offset } = this;
    const newline = offset === buffer.length ? -1 : buffer.indexOf(LF, offset);
    if ((newline === -1 ? buffer.length : newline) - offset >= MAX_LINE_BYTES) {
      throw new Hangup('line too long', new Pop3Error(`line is longer than ${MAX_LINE_BYTES} octets`));
    }
    if (newline === -1) {
      this.stream.resume();
      return undefined;
    }
    this.offset = newline + 1;
    return buffer.toString('utf8', offset, newline > offset && buffer[newline - 1] === CR ? newline - 1 : newline);
  }

  /** Lets go of the stream, paused, and gives what was read from it and not yet taken. */
  release(): Buffer {
    this.stream.off('data', this.onData).off('end', this.onEnd).pause();
    const parts = [this.buffer.subarray(this.offset)];
    while (this.stream.readableLength > 0) parts.push(this.stream.read());
    [this.buffer, this.offset] = [NOTHING, 0];
    return Buffer.concat(parts);
  }
}
