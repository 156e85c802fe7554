// Cuts an mbox or MMDF stream into messages. It changes no byte of a message, so `>From ` stays as it is.
import { END, type Piece } from './delivery.ts';
import { LineMatcher } from './line-matcher.ts';

export type MailboxFormat = 'mbox' | 'mmdf';

export const MMDF_MARK = '\x01\x01\x01\x01';
export const MMDF_LINES: readonly string[] = [`${MMDF_MARK}\n`, `${MMDF_MARK}\r\n`];

/** How many bytes `detectFormat` needs. */
export const SIGNATURE_BYTES = 6;

export function detectFormat(start: Buffer): MailboxFormat | undefined {
  const text = start.toString('latin1', 0, SIGNATURE_BYTES);
  if (text.startsWith('From ')) return 'mbox';
  return MMDF_LINES.some((line) => text.startsWith(line)) ? 'mmdf' : undefined;
}

export class UnknownFormat extends Error {
  constructor(name: string) {
    super(`${name} is neither mbox, MMDF nor Maildir, and was left as it is; an mbox starts with "From "`);
  }
}

/** Takes chunks cut anywhere, in constant memory. */
export class Splitter {
  /** Where the last delimiter begins, without its empty line. Reading can start again there. */
  lastDelimiter = 0;
  private readonly name: string;
  private signature: Buffer = Buffer.alloc(0);
  private matcher: LineMatcher | undefined;
  private offset = 0;
  private state: 'envelope' | 'between' | 'message' = 'between';

  /** `name` is for the error that a stream of another format gets. */
  constructor(name: string) {
    this.name = name;
  }

  /** The pieces may share memory with `chunk`. */
  push(chunk: Buffer): Piece[] {
    if (this.matcher) return this.split(this.matcher, chunk);
    this.signature = Buffer.concat([this.signature, chunk]);
    return this.signature.length < SIGNATURE_BYTES ? [] : this.begin();
  }

  end(): Piece[] {
    const pieces = this.matcher || this.signature.length === 0 ? [] : this.begin();
    const rest = this.matcher?.end() ?? this.signature;
    // What is held back is the start of a delimiter. Only a whole last line of one counts as such.
    if (!['', '\n', '\r\n', MMDF_MARK].includes(rest.toString('latin1'))) this.addText(pieces, rest);
    if (this.state === 'message') pieces.push(END);
    return pieces;
  }

  private begin(): Piece[] {
    const format = detectFormat(this.signature);
    if (!format) throw new UnknownFormat(this.name);
    if (format === 'mmdf') {
      this.matcher = new LineMatcher(MMDF_MARK, MMDF_LINES);
    } else {
      this.matcher = new LineMatcher('From ', ['\nFrom ', '\r\nFrom ']);
      // The first delimiter alone has no empty line before it.
      this.matcher.push(Buffer.from('\n'));
      this.offset = -1;
    }
    return this.split(this.matcher, this.signature);
  }

  private split(matcher: LineMatcher, chunk: Buffer): Piece[] {
    const pieces: Piece[] = [];
    for (const match of matcher.push(chunk)) {
      if (typeof match === 'string') {
        const isMbox = match.endsWith('From ');
        if (this.state === 'message') pieces.push(END);
        this.state = isMbox ? 'envelope' : 'between';
        this.lastDelimiter = this.offset + (isMbox ? match.indexOf('F') : 0);
      } else {
        this.addText(pieces, match);
      }
      this.offset += match.length;
    }
    return pieces;
  }

  private addText(pieces: Piece[], text: Buffer): void {
    let start = 0;
    if (this.state === 'envelope') {
      start = text.indexOf(10) + 1;
      if (start === 0) return;
      this.state = 'between';
    }
    if (start === text.length) return;
    pieces.push(start === 0 ? text : text.subarray(start));
    this.state = 'message';
  }
}
