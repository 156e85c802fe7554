// Flags and keywords: RFC 3501 §2.3.2. Both match in any case.
import { Flag, type FlagChange, type Flags } from '../backend.ts';
import { BadCommand, ImapError } from '../errors.ts';
import { LIMITS } from '../limits.ts';
import type { Parser } from './parser.ts';

const NAMES = ['Answered', 'Flagged', 'Deleted', 'Seen', 'Draft'] as const;
export const ALL_FLAGS = 31;
/** The bit that `formatFlags` takes for `\Recent`. */
export const RECENT = 32;

const TEXT_OF_BITS = Array.from({ length: 2 * RECENT }, (_, bits) => {
  const names = NAMES.filter((name) => bits & Flag[name]).map((name) => `\\${name}`);
  return (bits & RECENT ? [...names, '\\Recent'] : names).join(' ');
});

/** The flags without their parentheses. */
export function formatFlags(bits: number, keywords: readonly string[]): string {
  if (keywords.length === 0) return TEXT_OF_BITS[bits];
  return bits === 0 ? keywords.join(' ') : `${TEXT_OF_BITS[bits]} ${keywords.join(' ')}`;
}

/** The bit for a flag's name without its backslash, in capitals. */
export function flagBit(word: string): number | undefined {
  const name = NAMES.find((known) => known.toUpperCase() === word);
  return name && Flag[name];
}

/** A list in parentheses, or flags without them, as STORE allows. */
export function parseFlags(parser: Parser): Flags {
  let flags = 0;
  const keywords = new Map<string, string>();
  const one = (): void => {
    if (parser.accept('\\')) {
      const word = parser.word('a flag');
      // Programs that copy mail between servers send \Recent back as they got it.
      const bit = word === 'RECENT' ? 0 : flagBit(word);
      if (bit === undefined) throw new BadCommand(`the system flags are ${formatFlags(ALL_FLAGS, [])}`);
      flags |= bit;
    } else {
      const keyword = parser.atom('a flag');
      keywords.set(keyword.toLowerCase(), keyword);
    }
  };
  if (parser.sees('(')) parser.list(one);
  else parser.spaced(one);
  return { flags, keywords: [...keywords.values()] };
}

export function applyChange(before: Flags, { mode, flags, keywords }: FlagChange): Flags {
  if (mode === 'replace') return { flags, keywords };
  const others = before.keywords.filter((keyword) => !keywords.includes(keyword));
  if (mode === 'remove') return { flags: before.flags & ~flags, keywords: others };
  return { flags: before.flags | flags, keywords: others.concat(keywords) };
}

export function sameFlags(a: Flags, b: Flags): boolean {
  if (a.flags !== b.flags || a.keywords.length !== b.keywords.length) return false;
  return a.keywords.every((keyword) => b.keywords.includes(keyword));
}

/** The keywords of one mailbox, each with its one spelling. */
export class KeywordTable {
  private readonly spellings: Map<string, string>;

  constructor(inUse: readonly string[]) {
    this.spellings = new Map(inUse.map((keyword) => [keyword.toLowerCase(), keyword]));
  }

  find(keyword: string): string | undefined {
    return this.spellings.get(keyword.toLowerCase());
  }

  /** Gives the keyword's spelling, and takes it in if it is new and within the limits. */
  admit(keyword: string): string {
    const known = this.find(keyword);
    if (known !== undefined) return known;
    if (keyword.length > LIMITS.keywordBytes) {
      throw new ImapError(`a keyword may have ${LIMITS.keywordBytes} octets`, 'LIMIT');
    }
    if (this.spellings.size >= LIMITS.keywords) {
      throw new ImapError(`a mailbox may have ${LIMITS.keywords} keywords`, 'LIMIT');
    }
    this.spellings.set(keyword.toLowerCase(), keyword);
    return keyword;
  }
}
