import type { Duplex } from 'node:stream';
import { Hangup, ImapError } from './errors.ts';

const READ_AHEAD_BYTES = 64 * 1024;
const LF = 10;

/** Takes lines and runs of bytes from a stream, and reads ahead only a bounded amount. */
export class Input {
  /** The client will send no more. */
  ended = false;
  private readonly stream: Duplex;
  private readonly changed: () => void;
  private chunks: Buffer[] = [];
  /** How much of the first chunk was taken. */
  private offset = 0;
  private queued = 0;
  /** The start of a line whose end has not come. */
  private partial = '';

  constructor(stream: Duplex, changed: () => void, pending?: Uint8Array) {
    this.stream = stream;
    this.changed = changed;
    if (pending) this.add(Buffer.from(pending));
    stream.on('data', this.onData).on('end', this.onEnd).resume();
    this.ended = stream.readableEnded;
  }

  get isEmpty(): boolean {
    return this.queued === 0;
  }

  private add(chunk: Buffer): void {
    if (chunk.length > 0) this.chunks.push(chunk);
    this.queued += chunk.length;
  }

  private readonly onData = (chunk: Buffer): void => {
    this.add(chunk);
    // Each chunk costs memory, however short it is.
    if (this.queued > READ_AHEAD_BYTES || this.chunks.length > 64) this.stream.pause();
    this.changed();
  };

  private readonly onEnd = (): void => {
    this.ended = true;
    this.changed();
  };

  private consume(bytes: number): void {
    this.offset += bytes;
    this.queued -= bytes;
    if (this.offset < this.chunks[0].length) return;
    this.chunks.shift();
    this.offset = 0;
  }

  /** The next whole line in Latin-1, if one has come. A bare LF ends a line too, as `nc` sends them. */
  takeLine(maxBytes: number): string | undefined {
    while (this.chunks.length > 0) {
      const [chunk] = this.chunks;
      const newline = chunk.indexOf(LF, this.offset);
      const end = newline === -1 ? chunk.length : newline;
      if (this.partial.length + end - this.offset >= maxBytes) {
        throw new Hangup('line too long', new ImapError(`line is longer than ${maxBytes} octets`, 'TOOBIG'));
      }
      this.partial += chunk.toString('latin1', this.offset, end);
      this.consume(end - this.offset + (newline === -1 ? 0 : 1));
      if (newline === -1) continue;
      const line = this.partial;
      this.partial = '';
      return line.endsWith('\r') ? line.slice(0, -1) : line;
    }
    this.stream.resume();
    return undefined;
  }

  /** Up to `maxBytes` of what has come, if anything has. */
  takeBytes(maxBytes: number): Buffer | undefined {
    if (this.chunks.length === 0) {
      this.stream.resume();
      return undefined;
    }
    const bytes = this.chunks[0].subarray(this.offset, this.offset + maxBytes);
    this.consume(bytes.length);
    return bytes;
  }

  /** Lets go of the stream, paused, and gives what was read from it and not yet taken. */
  release(): Buffer {
    this.stream.off('data', this.onData).off('end', this.onEnd).pause();
    while (this.stream.readableLength > 0) this.add(this.stream.read());
    const rest = Buffer.concat(this.chunks).subarray(this.offset);
    this.chunks = [];
    this.offset = 0;
    this.queued = 0;
    return rest;
  }
}
