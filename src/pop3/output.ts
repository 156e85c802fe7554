import net from 'node:net';
import type { Writable } from 'node:stream';
import type { WireEncoder } from '../message/wire.ts';

/** The most that is appended in one call. */
export const SLICE_BYTES = 32 * 1024;
const FLUSH_AT = 64 * 1024;
const CAPACITY = FLUSH_AT + 2 * SLICE_BYTES + 8192;
const MAX_SPARE = 8;

// Buffers are borrowed for as long as a reply is on its way, so that an idle connection holds none.
const spare: DataView[] = [];

/** Gathers replies into large writes. The caller flushes when `isFull`, before it appends more. */
export class Output {
  private buffer: DataView | undefined;
  private length = 0;

  get isFull(): boolean {
    return this.length >= FLUSH_AT;
  }

  get isEmpty(): boolean {
    return this.length === 0;
  }

  private borrow(): DataView {
    this.buffer ??= spare.pop() ?? new DataView(Buffer.allocUnsafeSlow(CAPACITY).buffer);
    return this.buffer;
  }

  /** Appends ASCII text. */
  text(text: string): void {
    const buffer = this.borrow();
    for (let i = 0; i < text.length; i++) buffer.setUint8(this.length + i, text.charCodeAt(i));
    this.length += text.length;
  }

  message(encoder: WireEncoder, slice: Uint8Array): void {
    this.length = encoder.encode(slice, this.borrow(), this.length);
  }

  /** Hands what was gathered to the stream, and calls `done` when the stream has passed it on. */
  writeTo(stream: Writable, done: () => void): void {
    const buffer = this.borrow();
    const bytes = Buffer.from(buffer.buffer, 0, this.length);
    [this.buffer, this.length] = [undefined, 0];
    stream.write(bytes, (error) => {
      // A socket is done with a buffer when it calls back. Another kind of stream may keep it.
      if (stream instanceof net.Socket && !error && spare.length < MAX_SPARE) spare.push(buffer);
      done();
    });
  }
}
