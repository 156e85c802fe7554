// Finds where a message in an mbox claims to end, by its Content-Length.
const MAX_HEADER_BYTES = 256 * 1024;
const STEP_BYTES = 4096;
const EMPTY_LINE = /\n\r?\n/;
const CONTENT_LENGTH = /\ncontent-length:[ \t]*(\d{1,15})[ \t]*\r?\n/i;

export class BodyLength {
  /** The offset in the stream at which the body would end. Undefined until a header that says so has been read. */
  end: number | undefined;
  /** What has been read of the header, behind the line end of its postmark. Undefined once it is over. */
  private header: string | undefined = '\n';
  private readonly start: number;

  /** `start` is the offset of the header in the stream. */
  constructor(start: number) {
    this.start = start;
  }

  /** Reads on in `data`, which begins at `offset` in the stream, as far as its index `limit`. */
  read(data: Buffer, offset: number, limit: number): void {
    while (this.header !== undefined && this.header.length < MAX_HEADER_BYTES) {
      const from = this.start + this.header.length - 1 - offset;
      if (from >= limit) return;
      this.header += data.toString('latin1', from, Math.min(limit, from + STEP_BYTES));
      const emptyLine = EMPTY_LINE.exec(this.header);
      if (!emptyLine) continue;
      const length = CONTENT_LENGTH.exec(this.header.slice(0, emptyLine.index + 1))?.[1];
      if (length) this.end = this.start + emptyLine.index - 1 + emptyLine[0].length + Number(length);
      this.header = undefined;
    }
  }
}
