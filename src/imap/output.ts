import type { Writable } from 'node:stream';

/** V8 maps fresh pages for each string of 128 KB or more, which doubles the cost of a long FETCH. */
const PIECE_BYTES = 32 * 1024;
const FULL_BYTES = 256 * 1024;

/** Gathers responses into large writes. It holds no memory while it is empty. */
export class Output {
  private pieces: string[] = [];
  private lastPiece = '';
  private length = 0;

  get isFull(): boolean {
    return this.length >= FULL_BYTES;
  }

  get isEmpty(): boolean {
    return this.length === 0;
  }

  /** Appends Latin-1 text: one byte for each character. */
  text(text: string): void {
    if (this.lastPiece.length >= PIECE_BYTES) {
      this.pieces.push(this.lastPiece);
      this.lastPiece = '';
    }
    this.lastPiece += text;
    this.length += text.length;
  }

  /** Hands what was gathered to the stream, and calls `done` when the stream has passed it on. */
  writeTo(stream: Writable, done: () => void): void {
    const { pieces, lastPiece } = this;
    this.pieces = [];
    this.lastPiece = '';
    this.length = 0;
    // A corked stream sends all the pieces in one system call.
    stream.cork();
    for (const piece of pieces) stream.write(piece, 'latin1');
    stream.write(lastPiece, 'latin1', done);
    stream.uncork();
  }
}
