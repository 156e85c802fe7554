import type { Writable } from 'node:stream';

const FULL_BYTES = 128 * 1024;

/** Gathers responses into large writes. It holds no memory while it is empty. */
export class Output {
  private gathered = '';

  get isFull(): boolean {
    return this.gathered.length >= FULL_BYTES;
  }

  get isEmpty(): boolean {
    return this.gathered === '';
  }

  /** Appends Latin-1 text: one byte for each character. */
  text(text: string): void {
    this.gathered += text;
  }

  /** Hands what was gathered to the stream, and calls `done` when the stream has passed it on. */
  writeTo(stream: Writable, done: () => void): void {
    const { gathered } = this;
    this.gathered = '';
    stream.write(gathered, 'latin1', done);
  }
}
