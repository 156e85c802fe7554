// Finds fixed strings at the start of lines in a stream: MMDF's delimiters, and what packf has to quote.
import type { Cutter } from './delivery.ts';

const LF = 10;

/** Bytes of plain text, or one of the patterns with its offset in the stream. */
type Match = Buffer | { delimiterAt: number; text: string };

/** It holds back less than one pattern between chunks. */
export class LineCutter implements Cutter {
  private readonly anchor: Buffer;
  private readonly patterns: readonly { text: string; bytes: Buffer }[];
  private readonly longest: number;
  private held: Buffer = Buffer.alloc(0);
  private atLineStart = true;
  /** Where `held` begins in the stream. */
  private offset = 0;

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
        matches.push({ delimiterAt: this.offset + hit, text: pattern.text });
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
    this.offset += keep;
    return matches;
  }

  end(): Buffer[] {
    // The last delimiter may lack its line end.
    return this.held.length === 0 || this.held.equals(this.anchor) ? [] : [this.held];
  }
}
