// What passes between a source of mail (a file, a Maildir, a POP server) and the place where it is stored.

export const END: unique symbol = Symbol('end of message');

/** Some bytes of a message, or its end. The bytes may be overwritten once `add` has resolved. */
export type Piece = Buffer | typeof END;

/** Some text of a mailbox, which is never empty, or a delimiter with its offset in the stream. */
export type Part = Buffer | { delimiterAt: number };

/** Finds the delimiters of one mailbox format. The parts may share memory with `chunk`. */
export interface Cutter {
  push(chunk: Buffer): Part[];
  end(): Part[];
}

export interface Destination {
  /** A message without bytes is skipped. */
  add(pieces: readonly Piece[]): Promise<void>;
  /** Makes all that was added visible and durable. When it fails, none of it is kept. */
  commit(): Promise<void>;
}

export interface Delivery {
  /** Whether the source gives up the mail after a commit. */
  truncate: boolean;
  /** How long to wait for a maildrop that is locked. */
  waitMs?: number;
  /** Called once, when there is mail. The caller of the source closes the result. */
  open(): Promise<Destination>;
  /** Bytes so far, and in all if that is known. */
  advance(done: number, total: number | undefined): void;
  /** Something went wrong that lets the rest go on. The exit status becomes 1. */
  complain(problem: string): void;
}
