const LF = 10;

/** Bytes of plain text, or one of the patterns. */
export type Match = Buffer | string;

/** Finds fixed strings at the start of lines in a stream. It holds back less than one pattern between chunks. */
export class LineMatcher {
  private readonly anchor: Buffer;
  private readonly patterns: readonly { text: string; bytes: Buffer }[];
  private readonly longest: number;
  private held: Buffer = Buffer.alloc(0);
  private atLineStart = true;

  /** Each pattern starts with `anchor`, which is what is searched for. */
  constructor(anchor: string, patterns: readonly string[]) {
    this.anchor = Buffer.from(anchor);
    this.patterns = patterns.map((text) => ({ text, bytes: Buffer.from(text) }));
    this.longest = Math.max(...patterns.map((text) => text.length));
  }

  /** The text that it gives is never empty, and may share memory with `chunk`. */
  push(chunk: Buffer): Match[] {
    const data = this.held.length === 0 ? chunk : Buffer.concat([this.held, chunk]);
    const startsLine = (at: number): boolean => (at === 0 ? this.atLineStart : data[at - 1] === LF);
    const matches: Match[] = [];
    let done = 0;

    for (let hit = data.indexOf(this.anchor); hit !== -1; ) {
      const pattern =
        startsLine(hit) && this.patterns.find(({ bytes }) => bytes.every((byte, i) => data[hit + i] === byte));
      if (pattern) {
        if (hit > done) matches.push(data.subarray(done, hit));
        matches.push(pattern.text);
        done = hit + pattern.bytes.length;
      }
      const lineEnd = data.indexOf(LF, hit);
      hit = lineEnd === -1 ? -1 : data.indexOf(this.anchor, lineEnd + 1);
    }

    const mayMatch = (at: number): boolean =>
      startsLine(at) && this.patterns.some(({ bytes }) => data.subarray(at).every((byte, i) => bytes[i] === byte));
    let keep = Math.max(done, data.length - this.longest + 1);
    while (keep < data.length && !mayMatch(keep)) keep++;
    if (keep > done) matches.push(data.subarray(done, keep));
    this.atLineStart = startsLine(keep);
    this.held = Buffer.from(data.subarray(keep));
    return matches;
  }

  /** What was held back when the stream ended. */
  end(): Buffer {
    return this.held;
  }
}
