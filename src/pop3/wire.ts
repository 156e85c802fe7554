// A stored message as POP3 sends it: CRLF line ends, a second dot before a leading one, and a final line end.
const [LF, CR, DOT] = [10, 13, 46];

/** Counts the octets that RETR sends for a message, before dot-stuffing. Feed it the message in any chunks. */
export class SizeCounter {
  private octets = 0;
  private last = LF;

  add(chunk: Uint8Array): this {
    if (chunk.length === 0) return this;
    let missing = 0;
    let previous = this.last;
    for (let i = 0; i < chunk.length; i++) {
      const byte = chunk[i];
      if (byte === LF && previous !== CR) missing++;
      previous = byte;
    }
    this.octets += chunk.length + missing;
    this.last = previous;
    return this;
  }

  get size(): number {
    return this.octets + (this.last === LF ? 0 : 2);
  }
}

export function messageSize(message: Uint8Array): number {
  return new SizeCounter().add(message).size;
}

export class WireEncoder {
  private last = LF;

  /** Writes `chunk` at `offset`, and gives the new offset. It needs room for twice the chunk. */
  encode(chunk: Uint8Array, target: Uint8Array, offset: number): number {
    let at = offset;
    let previous = this.last;
    for (let i = 0; i < chunk.length; i++) {
      const byte = chunk[i];
      if (byte === LF) {
        if (previous !== CR) target[at++] = CR;
      } else if (previous === LF && byte === DOT) {
        // RFC 1939 §3: a line that starts with a dot gets a second one.
        target[at++] = DOT;
      }
      target[at++] = byte;
      previous = byte;
    }
    this.last = previous;
    return at;
  }

  get terminator(): string {
    return this.last === LF ? '.\r\n' : '\r\n.\r\n';
  }
}

/** Cuts a message for TOP: the header, the empty line, and so many lines of the body. */
export class TopCutter {
  private bodyLines: number;
  private inBody = false;
  private lineLength = 0;
  private last = LF;

  constructor(bodyLines: number) {
    this.bodyLines = bodyLines;
  }

  get done(): boolean {
    return this.inBody && this.bodyLines === 0;
  }

  /** The part of `chunk` that is still wanted. */
  cut(chunk: Uint8Array): Uint8Array {
    let start = 0;
    while (!this.done) {
      const newline = chunk.indexOf(LF, start);
      const end = newline === -1 ? chunk.length : newline;
      this.lineLength += end - start;
      if (end > start) this.last = chunk[end - 1];
      if (newline === -1) return chunk;
      if (this.inBody) this.bodyLines--;
      else this.inBody = this.lineLength === 0 || (this.lineLength === 1 && this.last === CR);
      this.lineLength = 0;
      start = newline + 1;
    }
    return chunk.subarray(0, start);
  }
}
