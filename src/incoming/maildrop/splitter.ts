// Cuts a mailbox stream into messages. It changes no byte of a message, so `>From ` stays as it is.
import { type Cutter, END, type Part, type Piece } from './delivery.ts';
import { LineCutter } from './line-cutter.ts';
import { type Detected, detectFormat, MMDF_LINES, MMDF_MARK, SIGNATURE_BYTES } from './mailbox-format.ts';
import { MboxCutter } from './mbox-cutter.ts';

const CUTTERS: Record<Detected['format'], () => Cutter> = {
  mbox: () => new MboxCutter(),
  mmdf: () => new LineCutter(MMDF_MARK, MMDF_LINES),
  message: () => ({ push: (chunk) => (chunk.length > 0 ? [chunk] : []), end: () => [] }),
};

/** Takes chunks cut anywhere, in constant memory. */
export class Splitter {
  /** Undefined until enough has been read. */
  format: Detected['format'] | undefined;
  /** Where the last delimiter begins, without its empty line. Reading can start again there. */
  lastDelimiter = 0;
  private readonly name: string;
  private signature: Buffer = Buffer.alloc(0);
  private skipped = 0;
  private cutter: Cutter | undefined;
  private isInMessage = false;

  /** `name` is for the error that a stream of another format gets. */
  constructor(name: string) {
    this.name = name;
  }

  /** The pieces may share memory with `chunk`. */
  push(chunk: Buffer): Piece[] {
    if (this.cutter) return this.toPieces(this.cutter.push(chunk));
    this.signature = Buffer.concat([this.signature, chunk]);
    return this.signature.length < SIGNATURE_BYTES ? [] : this.begin();
  }

  end(): Piece[] {
    const first = this.cutter ? [] : this.begin();
    const last = this.toPieces(this.cutter?.end() ?? []);
    return this.isInMessage ? [...first, ...last, END] : [...first, ...last];
  }

  private begin(): Piece[] {
    const { format, skip } = detectFormat(this.signature, this.name);
    this.format = format;
    this.skipped = skip;
    this.cutter = CUTTERS[format]();
    return this.toPieces(this.cutter.push(this.signature.subarray(skip)));
  }

  private toPieces(parts: readonly Part[]): Piece[] {
    const pieces: Piece[] = [];
    for (const part of parts) {
      if (Buffer.isBuffer(part)) {
        pieces.push(part);
        this.isInMessage = true;
      } else {
        if (this.isInMessage) pieces.push(END);
        this.isInMessage = false;
        this.lastDelimiter = this.skipped + part.delimiterAt;
      }
    }
    return pieces;
  }
}
