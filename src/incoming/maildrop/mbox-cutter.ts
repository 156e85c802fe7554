// Finds the postmarks in an mbox stream.
import type { Cutter, Part } from './delivery.ts';
import { fullPostmarkLength, POSTMARK_WINDOW, type Position, postmarkLength } from './postmark.ts';

const LF = 10;
const CR = 13;
const FROM = Buffer.from('From ');

/** A delimiter is a postmark with the empty line before it, if there is one. An empty last line is dropped too. */
export class MboxCutter implements Cutter {
  /** What cannot be judged before more has come. */
  private held: Buffer = Buffer.alloc(0);
  private heldStartsLine = true;
  /** Where `held` begins in the stream. */
  private offset = 0;

  push(chunk: Buffer): Part[] {
    return this.cut(this.held.length === 0 ? chunk : Buffer.concat([this.held, chunk]), false);
  }

  end(): Part[] {
    return this.cut(this.held, true);
  }

  private cut(data: Buffer, isLast: boolean): Part[] {
    const parts: Part[] = [];
    let done = 0;
    const startsLine = (at: number): boolean => (at === 0 ? this.heldStartsLine : data[at - 1] === LF);
    /** The start of the empty line that ends at `at`, or `at` if there is none. */
    const withEmptyLine = (at: number): number => {
      if (at <= done || data[at - 1] !== LF) return at;
      const start = data[at - 2] === CR ? at - 2 : at - 1;
      return startsLine(start) ? start : at;
    };

    let undecided: number | undefined;
    for (let hit = data.indexOf(FROM); hit !== -1; hit = data.indexOf(FROM, Math.max(done, hit + FROM.length))) {
      if (!startsLine(hit)) continue;
      const full = fullPostmarkLength(data, hit);
      if (full === 0 && !isLast && data.length - hit < POSTMARK_WINDOW) {
        undecided = hit;
        break;
      }
      const start = withEmptyLine(hit);
      let position: Position = start < hit ? 'after-empty-line' : 'after-text';
      if (this.offset + hit === 0) position = 'start-of-file';
      const length = full || postmarkLength(data.subarray(hit, hit + POSTMARK_WINDOW), position);
      if (length === 0) continue;
      if (start > done) parts.push(data.subarray(done, start));
      parts.push({ delimiterAt: this.offset + hit });
      done = hit + length;
    }

    // A last line this short may yet become "From " or an empty line.
    const lastLine = data.lastIndexOf(LF) + 1;
    if (!isLast && data.length - lastLine < FROM.length) undecided ??= lastLine;
    const keep = withEmptyLine(undecided ?? data.length);
    if (keep > done) parts.push(data.subarray(done, keep));
    this.heldStartsLine = startsLine(keep);
    this.held = Buffer.from(data.subarray(keep));
    this.offset += keep;
    return parts;
  }
}
