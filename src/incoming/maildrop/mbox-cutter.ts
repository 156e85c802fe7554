// Finds the postmarks in an mbox stream.
import { BodyLength } from './body-length.ts';
import type { Cutter, Part } from './delivery.ts';
import { findDivider, fullPostmarkLength, POSTMARK_WINDOW, type Position } from './postmark.ts';

const LF = 10;
const CR = 13;
const FROM = Buffer.from('From ');
/** How much we hold in memory to see whether a Content-Length is exact. */
const MAX_LOOKAHEAD_BYTES = 64 * 1024 * 1024;
/** An empty line and a postmark. */
const BOUNDARY_BYTES = 2 + POSTMARK_WINDOW;

/** A delimiter is a postmark with the empty line before it, if there is one. An empty last line is dropped too. */
export class MboxCutter implements Cutter {
  /** What cannot be judged before more has come. */
  private held: Buffer = Buffer.alloc(0);
  private heldStartsLine = true;
  /** Where `held` begins in the stream. */
  private offset = 0;
  private body: BodyLength | undefined;
  /** What has come behind `held`, and how many more bytes must, before a Content-Length can be judged. */
  private readonly ahead: Buffer[] = [];
  private missing = 0;

  push(chunk: Buffer): Part[] {
    this.missing -= chunk.length;
    if (this.missing > 0) {
      this.ahead.push(Buffer.from(chunk));
      return [];
    }
    return this.cut(this.held.length === 0 ? chunk : Buffer.concat([this.held, ...this.ahead.splice(0), chunk]), false);
  }

  end(): Part[] {
    return this.cut(Buffer.concat([this.held, ...this.ahead.splice(0)]), true);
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
      const divider = full > 0 ? { length: full, isPostmark: true } : findDivider(data.subarray(hit), position);
      if (!divider) continue;
      const { length, isPostmark } = divider;
      // Where Content-Length is exact, a postmark within the body is text.
      this.body?.read(data, this.offset, hit);
      const bodyEnd = (this.body?.end ?? 0) - this.offset;
      if (bodyEnd >= hit + length && bodyEnd - hit <= MAX_LOOKAHEAD_BYTES) {
        if (!isLast && data.length < bodyEnd + BOUNDARY_BYTES) {
          this.missing = bodyEnd + BOUNDARY_BYTES - data.length;
          undecided = hit;
          break;
        }
        if (endsMessage(data, bodyEnd)) continue;
      }
      const textEnd = isPostmark ? start : hit + length;
      if (textEnd > done) parts.push(data.subarray(done, textEnd));
      parts.push({ delimiterAt: this.offset + hit });
      done = hit + length;
      this.body = new BodyLength(this.offset + done);
    }

    // A last line this short may yet become "From " or an empty line.
    const lastLine = data.lastIndexOf(LF) + 1;
    if (!isLast && data.length - lastLine < FROM.length) undecided ??= lastLine;
    const keep = withEmptyLine(undecided ?? data.length);
    if (keep > done) parts.push(data.subarray(done, keep));
    this.body?.read(data, this.offset, keep);
    this.heldStartsLine = startsLine(keep);
    this.held = Buffer.from(data.subarray(keep));
    this.offset += keep;
    return parts;
  }
}

/** Whether a postmark or the end of the mailbox is at `at`, or one line end behind it. */
function endsMessage(data: Buffer, at: number): boolean {
  const next = at + (/^\r?\n/.exec(data.toString('latin1', at, at + 2))?.[0].length ?? 0);
  if (next >= data.length) return next === data.length;
  const rest = data.subarray(next);
  const startsWithFrom = data[next - 1] === LF && rest.subarray(0, FROM.length).equals(FROM);
  return startsWithFrom && findDivider(rest, next > at ? 'after-empty-line' : 'after-text') !== undefined;
}
