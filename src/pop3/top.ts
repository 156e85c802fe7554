const [LF, CR] = [10, 13];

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
