// Finds where the MIME parts of a message are (RFC 2046), from chunks of any size and in bounded memory.
// Lines may end in LF or CRLF. Offsets count the bytes as they are given.
import { DASHES, MAX_HEADER_BYTES } from './header.ts';
import { type ContentType, parameterOf, parseContentType } from './mime-fields.ts';
import { FieldNames, type FieldValues, PartHeader } from './part-header.ts';

/** A multipart or attached message inside this many others is application/octet-stream. */
export const MAX_DEPTH = 100;
/** After this many parts, or this much of their headers, no part starts: the last one takes in those that follow. */
export const MAX_PARTS = 10_000;
export const MAX_TOTAL_HEADER_BYTES = 4 * MAX_HEADER_BYTES;
/** RFC 2046 allows 70. A longer one than this is never found. */
const MAX_BOUNDARY_LENGTH = 990;
/** So much of a line tells what kind of line it is. */
const LINE_START_LENGTH = MAX_BOUNDARY_LENGTH + 10;
const [LF, CR, DASH] = [10, 13, 45];

const PLAIN_TEXT: ContentType = { type: 'text', subtype: 'plain', parameters: [] };
const MESSAGE: ContentType = { type: 'message', subtype: 'rfc822', parameters: [] };
const NO_HEADER = PartHeader.of('');
const NO_FIELDS: FieldValues = new Map();
const MIME_FIELDS = new FieldNames(
  ['type', 'transfer-encoding', 'id', 'description', 'md5', 'disposition', 'language', 'location'].map(
    (name) => `content-${name}`,
  ),
);

/** A message, or a part of one. */
export interface MimePart {
  /** A `message` has one child. A `multipart` has at least one. */
  kind: 'single' | 'multipart' | 'message';
  contentType: ContentType;
  /** What follows the first MAX_HEADER_BYTES of a header counts as body. */
  header: PartHeader;
  /** Content-Type and the other fields of the header that MIME defines. */
  mimeFields: FieldValues;
  start: number;
  bodyStart: number;
  end: number;
  /** The number of line ends in the body. */
  lines: number;
  children: MimePart[];
}

/** The value of a part's first MIME field with this lower-case name. */
export const mimeValue = ({ mimeFields }: MimePart, name: string): string | undefined => mimeFields.get(name)?.[0];

interface OpenPart {
  part: MimePart;
  linesBeforeBody: number;
  /** With its two dashes, while more parts may follow. */
  boundary?: string;
}

/** How much is found: the `header` and `bodyStart` of the message alone, all but the `lines`, or everything. */
export type ScanDetail = 'header' | 'offsets' | 'lines';

export class MimeScanner {
  private readonly root = newPart(0);
  /** The part that is being read, last, and those around it. */
  private readonly open: OpenPart[] = [{ part: this.root, linesBeforeBody: 0 }];
  private readonly wanted: ScanDetail;
  /** The header so far, while one is being read. */
  private header: string | undefined = '';
  /** The end of the last chunk, which waits for the rest of its line. */
  private waiting = '';
  private offset = 0;
  private lines = 0;
  /** The length of the line end before `offset`: 0 inside a line. */
  private lineEndLength = 1;
  /** Where the last closing boundary line ends: -1 while it is being read. */
  private closedAt = 0;
  /** A part starts after the boundary line that is being read. */
  private isPartDue = false;
  private parts = 1;
  private headerBytes = 0;

  constructor(wanted: ScanDetail = 'lines') {
    this.wanted = wanted;
  }

  /** More chunks would change nothing. */
  get isDone(): boolean {
    return this.wanted === 'header' && this.root.header !== NO_HEADER;
  }

  /** About how much memory the result takes. */
  get memoryBytes(): number {
    return this.parts * 800 + this.headerBytes * 2;
  }

  /** `chunk` has one character for each byte. */
  push(chunk: string): void {
    const text = this.waiting + chunk;
    let at = 0;
    for (let end = text.indexOf('\n') + 1; end > at && !this.isDone; end = text.indexOf('\n', at) + 1) {
      this.readLine(text, at, end);
      at = end;
    }
    if (text.length - at > LINE_START_LENGTH && !this.isDone) {
      // The last byte waits, since it may be the CR of a CRLF.
      this.readLine(text, at, text.length - 1);
      at = text.length - 1;
    }
    this.waiting = text.slice(at);
  }

  end(): MimePart {
    if (this.waiting !== '' && !this.isDone) this.readLine(this.waiting, 0, this.waiting.length);
    this.closeParts(0, this.offset, this.lines);
    return this.root;
  }

  /** Reads a line, or a piece of a long line. */
  private readLine(text: string, start: number, end: number): void {
    const startsLine = this.lineEndLength > 0;
    const mayBeBoundary = startsLine && text.charCodeAt(start) === DASH && text.charCodeAt(start + 1) === DASH;
    const isBoundary = mayBeBoundary && this.readBoundary(text.slice(start, end));
    if (!isBoundary && this.header !== undefined) this.readHeaderLine(text.slice(start, end), startsLine);

    this.offset += end - start;
    if (text.charCodeAt(end - 1) !== LF) {
      this.lineEndLength = 0;
      return;
    }
    // The lines of the message's own header are in no body.
    if (this.wanted === 'lines' && this.root.header !== NO_HEADER) this.lines++;
    this.lineEndLength = end - start > 1 && text.charCodeAt(end - 2) === CR ? 2 : 1;
    if (this.closedAt === -1) this.closedAt = this.offset;
    if (this.isPartDue) this.startPart(this.offset);
  }

  private readHeaderLine(line: string, startsLine: boolean): void {
    const fields = this.header ?? '';
    const room = MAX_HEADER_BYTES - fields.length;
    if (line.length > room) {
      this.header = fields + line.slice(0, room);
      this.endHeader(MAX_HEADER_BYTES, this.lines, false);
      return;
    }
    this.header = fields + line;
    const isEmpty = line === '\n' || line === '\r\n';
    const isDashes = line.charCodeAt(0) === DASH && this.open.length === 1 && DASHES.test(line);
    if (startsLine && (isEmpty || isDashes)) this.endHeader(fields.length, this.lines + 1, true);
  }

  private endHeader(fieldsEnd: number, linesBeforeBody: number, mayNest: boolean): void {
    const current = this.open[this.open.length - 1];
    const { part } = current;
    const cut = this.header ?? '';
    // A slice keeps its whole chunk in memory, which for thousands of parts would be the whole message.
    const text = part === this.root ? cut : Buffer.from(cut, 'latin1').toString('latin1');
    this.header = undefined;
    this.headerBytes += text.length;
    part.header = new PartHeader(text, fieldsEnd);
    part.bodyStart = part.start + text.length;
    current.linesBeforeBody = linesBeforeBody;
    if (this.wanted === 'header') return;

    part.mimeFields = part.header.values(MIME_FIELDS);
    const written = mimeValue(part, 'content-type');
    // RFC 2046 §5.1.5: the parts of a digest are messages unless they say otherwise.
    const isInDigest = this.open.at(-2)?.part.contentType.subtype === 'digest';
    if (written === undefined) part.contentType = isInDigest ? MESSAGE : PLAIN_TEXT;
    else part.contentType = parseContentType(written);

    const { type, subtype, parameters } = part.contentType;
    if (type !== 'multipart' && (type !== 'message' || subtype !== 'rfc822')) return;
    if (!mayNest || this.open.length > MAX_DEPTH || this.isFull) {
      part.contentType = { type: 'application', subtype: 'octet-stream', parameters };
    } else if (type === 'message') {
      part.kind = 'message';
      this.startPart(part.bodyStart);
    } else {
      part.kind = 'multipart';
      const boundary = parameterOf(part.contentType, 'boundary');
      if (boundary !== undefined && boundary.length <= MAX_BOUNDARY_LENGTH) current.boundary = `--${boundary}`;
    }
  }

  private get isFull(): boolean {
    return this.parts >= MAX_PARTS || this.headerBytes >= MAX_TOTAL_HEADER_BYTES;
  }

  /** RFC 2046 §5.1.1: a line that starts with the boundary of any enclosing multipart ends the parts inside it. */
  private readBoundary(line: string): boolean {
    let owner = -1;
    let length = 0;
    // One boundary may start with another, so the longest counts.
    for (let depth = this.open.length - 1; depth >= 0; depth--) {
      const { boundary } = this.open[depth];
      if (boundary === undefined || boundary.length <= length || !line.startsWith(boundary)) continue;
      owner = depth;
      length = boundary.length;
    }
    const isClosing = line.startsWith('--', length);
    if (owner === -1 || (this.isFull && !isClosing)) return false;

    // The line end before a boundary belongs to the boundary, unless it ends another one.
    if (this.closedAt === this.offset) this.closeParts(owner + 1, this.offset, this.lines);
    else this.closeParts(owner + 1, this.offset - this.lineEndLength, this.lines - 1);
    if (isClosing) {
      this.fillIfEmpty(this.open[owner]);
      this.open[owner].boundary = undefined;
      this.closedAt = -1;
    }
    this.isPartDue = !isClosing;
    return true;
  }

  /** A multipart that closes before any part has one all the same: the text before that line, which is mostly none. */
  private fillIfEmpty({ part, linesBeforeBody }: OpenPart): void {
    if (part.children.length > 0) return;
    const end = Math.max(part.bodyStart, this.offset - this.lineEndLength);
    part.children.push({ ...newPart(part.bodyStart), end, lines: Math.max(0, this.lines - 1 - linesBeforeBody) });
  }

  private startPart(start: number): void {
    const part = newPart(start);
    this.open[this.open.length - 1].part.children.push(part);
    this.open.push({ part, linesBeforeBody: 0 });
    this.parts++;
    this.header = '';
    this.isPartDue = false;
  }

  /** Ends the open parts from this depth inwards. */
  private closeParts(depth: number, end: number, lines: number): void {
    while (this.header !== undefined) this.endHeader(this.header.length, this.lines, true);
    const closing = this.open.splice(depth);
    // Between two boundary lines there is an empty part, with no line end to give up.
    const partEnd = Math.max(end, closing[0]?.part.start ?? 0);
    for (const { part, linesBeforeBody } of closing) {
      part.start = Math.min(part.start, partEnd);
      part.end = partEnd;
      part.lines = Math.max(0, lines - linesBeforeBody);
      if (part.bodyStart > partEnd) {
        part.bodyStart = partEnd;
        part.header = PartHeader.of(part.header.text.slice(0, partEnd - part.start));
      }
      // A multipart whose boundary never came has its whole body as plain text, so that it can still be read.
      if (part.kind === 'multipart' && part.children.length === 0) {
        part.children.push({ ...newPart(part.bodyStart), end: part.end, lines: part.lines });
      }
    }
  }
}

function newPart(start: number): MimePart {
  return {
    kind: 'single',
    contentType: PLAIN_TEXT,
    header: NO_HEADER,
    mimeFields: NO_FIELDS,
    start,
    bodyStart: start,
    end: start,
    lines: 0,
    children: [],
  };
}
