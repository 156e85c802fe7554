// pick's patterns: ed's `^ $ . * [...] [^...] \`, over bytes, where a lower-case ASCII letter also matches its capital.
// A pattern runs as an automaton that looks at each byte once, so no pattern can make a search take exponential time.

const MAX_PATTERN_BYTES = 4096;
const MAX_STATES = 1024;
const [LF, CR] = [10, 13];

/** One byte out of a set, or with a star any number of them. */
interface Atom {
  accepts(byte: number): boolean;
  starred: boolean;
}

const toLowerCase = (byte: number): number => (byte >= 65 && byte <= 90 ? byte + 32 : byte);
const oneOf =
  (members: ReadonlySet<number>, negated = false) =>
  (byte: number): boolean =>
    (members.has(byte) || members.has(toLowerCase(byte))) !== negated;

function parse(source: string): { atoms: Atom[]; atStart: boolean; atEnd: boolean } {
  const text = Buffer.from(source).toString('latin1');
  if (text.length > MAX_PATTERN_BYTES) throw new SyntaxError(`it is over ${MAX_PATTERN_BYTES} bytes`);
  const atoms: Atom[] = [];
  const atStart = text.startsWith('^');
  for (let i = atStart ? 1 : 0; i < text.length; i++) {
    const previous = atoms.at(-1);
    if (text[i] === '*' && previous) {
      previous.starred = true;
    } else if (text[i] === '$' && i === text.length - 1) {
      // The CR of a CRLF is no part of the line.
      return { atoms: [...atoms, { accepts: (byte) => byte === CR, starred: true }], atStart, atEnd: true };
    } else if (text[i] === '.') {
      atoms.push({ accepts: () => true, starred: false });
    } else if (text[i] === '[') {
      const negated = text[i + 1] === '^';
      const first = i + (negated ? 2 : 1);
      i = text.indexOf(']', first + 1);
      if (i === -1) throw new SyntaxError('a [ is not closed');
      atoms.push({ accepts: oneOf(classMembers(text.slice(first, i)), negated), starred: false });
    } else {
      if (text[i] === '\\' && ++i === text.length) throw new SyntaxError('it ends in a backslash');
      atoms.push({ accepts: oneOf(new Set([text.charCodeAt(i)])), starred: false });
    }
  }
  return { atoms, atStart, atEnd: false };
}

function classMembers(text: string): Set<number> {
  const members = new Set<number>();
  for (let i = 0; i < text.length; i++) {
    const isRange = text[i] === '-' && i > 0 && i < text.length - 1;
    if (!isRange) members.add(text.charCodeAt(i));
    else for (let byte = text.charCodeAt(i - 1); byte < text.charCodeAt(i + 1); byte++) members.add(byte);
  }
  return members;
}

/** The states in which the rest of the line no longer matters. */
export const MATCHED = 1;
export const FAILED = 2;
/** The state at the start of a line. */
export const START = 3;
const UNKNOWN = 0;

// A Map would hash a bigint by its lowest 64 bits alone.
const keyOf = (places: bigint): string => places.toString(32);

/**
 * A state stands for a set of places in the pattern, with bit N for "the first N atoms have matched". States are
 * made as the text calls for them, and all dropped when there are too many: only the latest one stays valid.
 */
export class Pattern {
  readonly source: string;
  private readonly acceptedBy: bigint[];
  private readonly starred: bigint;
  private readonly complete: bigint;
  private readonly atStart: boolean;
  private readonly atEnd: boolean;
  private places: bigint[] = [];
  private readonly states = new Map<string, number>();
  /** 1 for a state in which a line that ends there matches. */
  private readonly accepting = new Uint8Array(MAX_STATES);
  /** The next state, by state and byte. */
  private readonly table = new Uint16Array(MAX_STATES * 256);

  /** Throws a SyntaxError that says what is wrong. */
  constructor(source: string) {
    const { atoms, atStart, atEnd } = parse(source);
    const bits = (test: (atom: Atom) => boolean): bigint =>
      BigInt(
        `0b0${atoms
          .map((atom) => (test(atom) ? 1 : 0))
          .reverse()
          .join('')}`,
      );
    this.acceptedBy = Array.from({ length: 256 }, (_, byte) => bits((atom) => atom.accepts(byte)));
    this.starred = bits((atom) => atom.starred);
    this.complete = 1n << BigInt(atoms.length);
    this.source = source;
    this.atStart = atStart;
    this.atEnd = atEnd;
    this.startAfresh();
  }

  /** Goes on through a part of one line. */
  advance(from: number, bytes: Uint8Array, start: number, end: number): number {
    const { table } = this;
    let state = from;
    for (let i = start; i < end && state >= START; i++) {
      // Most bytes start no match. Passing them in a loop of their own spares each look-up the wait for the last.
      if (state === START) while (i < end - 1 && table[(START << 8) | bytes[i]] === START) i++;
      state = table[(state << 8) | bytes[i]] || this.learn(state, bytes[i]);
    }
    return state;
  }

  /** Goes on through any number of lines. Gives MATCHED as soon as one matches, else the state in the last. */
  advanceLines(from: number, bytes: Uint8Array, start: number, end: number): number {
    let state = from;
    for (let position = start; position < end; ) {
      const newline = bytes.indexOf(LF, position);
      if (newline === -1 || newline >= end) return this.advance(state, bytes, position, end);
      if (this.matchesAtEnd(this.advance(state, bytes, position, newline))) return MATCHED;
      state = START;
      position = newline + 1;
    }
    return state;
  }

  /** Whether a line that ends in this state matches. */
  matchesAtEnd(state: number): boolean {
    return this.accepting[state] === 1;
  }

  /** Whether no line that starts with this byte can match. */
  rulesOut(firstByte: number): boolean {
    return (this.table[(START << 8) | firstByte] || this.learn(START, firstByte)) === FAILED;
  }

  test(line: Uint8Array): boolean {
    return this.matchesAtEnd(this.advance(START, line, 0, line.length));
  }

  // A starred atom may match nothing. The addition carries each place through the run of stars that it is in.
  private skipStars(places: bigint): bigint {
    return places | ((this.starred + (places & this.starred)) ^ this.starred);
  }

  private learn(state: number, byte: number): number {
    const isDecided = (places: bigint): boolean => places >= this.complete && !this.atEnd;
    const moving = this.places[state] & this.acceptedBy[byte];
    const restart = this.atStart ? 0n : 1n;
    const places = this.skipStars(((moving & ~this.starred) << 1n) | (moving & this.starred) | restart);
    let next = this.states.get(keyOf(places)) ?? UNKNOWN;
    if (isDecided(this.places[state]) || isDecided(places)) next = MATCHED;
    else if (places === 0n) next = FAILED;

    if (next === UNKNOWN) {
      const isFull = this.places.length === MAX_STATES;
      if (isFull) this.startAfresh();
      next = this.addState(places);
      if (isFull) return next;
    }
    this.table[(state << 8) | byte] = next;
    return next;
  }

  private addState(places: bigint): number {
    const state = this.places.push(places) - 1;
    this.states.set(keyOf(places), state);
    this.accepting[state] = places >= this.complete ? 1 : 0;
    return state;
  }

  private startAfresh(): void {
    this.places = Array<bigint>(START).fill(0n);
    this.states.clear();
    this.table.fill(UNKNOWN);
    this.accepting[MATCHED] = 1;
    this.addState(this.skipStars(1n));
  }
}
