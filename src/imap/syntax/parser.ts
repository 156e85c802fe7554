import { BadCommand } from '../errors.ts';

// The character classes of RFC 3501 §9.
const ATOM = /[!#$&'+-[^-z|}~]+/y;
const ASTRING = /[!#$&'+-[\]-z|}~]+/y;
const LIST_MAILBOX = /[!#-'*-[\]-z|}~]+/y;
const LITERAL = /\{(\d+)\+?\}\r\n/y;
const DIGITS = /\d+/y;

export const MAX_NUMBER = 2 ** 32 - 1;

/** A cursor over a command's text, which is in Latin-1 and has its literals in place. Each mismatch throws a BAD. */
export class Parser {
  private text: string;
  private at = 0;

  constructor(text: string) {
    this.text = text;
  }

  get length(): number {
    return this.text.length;
  }

  extend(text: string): void {
    this.text += text;
  }

  expected(what: string): BadCommand {
    return new BadCommand(`syntax error: expected ${what}`);
  }

  /** Whether the text goes on with `word`, which is in capitals and matches in any case. */
  sees(word: string): boolean {
    if (word.length === 1) return this.text[this.at] === word;
    return this.text.slice(this.at, this.at + word.length).toUpperCase() === word;
  }

  /** Moves past `word` if it comes next. */
  accept(word: string): boolean {
    const found = this.sees(word);
    if (found) this.at += word.length;
    return found;
  }

  expect(word: string): void {
    if (!this.accept(word)) throw this.expected(`"${word}"`);
  }

  /** Moves past the space before an argument. */
  space(): this {
    if (!this.accept(' ')) throw this.expected(this.atEnd ? 'another argument' : 'a space');
    return this;
  }

  /** Whether nothing but spaces is left. Some clients end a line with one. */
  get atEnd(): boolean {
    return this.looksAt(/ *$/y);
  }

  end(): void {
    if (!this.atEnd) throw this.expected('the end of the command');
  }

  /** Whether a sticky pattern matches here. */
  looksAt(pattern: RegExp): boolean {
    pattern.lastIndex = this.at;
    return pattern.test(this.text);
  }

  /** Moves past a match of a sticky pattern, if there is one. */
  tryMatch(pattern: RegExp): RegExpExecArray | null {
    pattern.lastIndex = this.at;
    const match = pattern.exec(this.text);
    if (match) this.at = pattern.lastIndex;
    return match;
  }

  match(pattern: RegExp, what: string): RegExpExecArray {
    const match = this.tryMatch(pattern);
    if (!match) throw this.expected(what);
    return match;
  }

  atom(what: string): string {
    return this.match(ATOM, what)[0];
  }

  /** An atom, in capitals. */
  word(what: string): string {
    return this.atom(what).toUpperCase();
  }

  /** An atom that is one of `words`. */
  oneOf<Word extends string>(words: readonly Word[]): Word {
    const word = this.tryMatch(ATOM)?.[0].toUpperCase();
    const found = words.find((known) => known === word);
    if (found === undefined) throw this.expected(words.join(' or '));
    return found;
  }

  number(): number {
    const number = Number(this.match(DIGITS, 'a number')[0]);
    if (number > MAX_NUMBER) throw this.expected(`a number up to ${MAX_NUMBER}`);
    return number;
  }

  nonZeroNumber(): number {
    if (this.sees('0')) throw this.expected('a number that starts with 1 to 9');
    return this.number();
  }

  /** RFC 7162 §7: a number of 63 bits. It is rounded above 2^53, which no modseq of ours reaches. */
  modseq(): number {
    const [digits] = this.match(/\d{1,30}(?!\d)/y, 'a mod-sequence');
    if (BigInt(digits) >= 2n ** 63n) throw this.expected('a mod-sequence below 2^63');
    return Number(digits);
  }

  /** A quoted string or a literal. */
  string(what: string): string {
    const value = this.accept('"') ? this.restOfQuoted() : this.literal(what);
    if (value.includes('\0')) throw this.expected('a string without NUL');
    return value;
  }

  // The grammar has no bytes above 127 here, but clients send passwords and searches in UTF-8 this way.
  private restOfQuoted(): string {
    let value = '';
    for (;;) {
      value += this.tryMatch(/[^"\\\r\n]+/y)?.[0] ?? '';
      if (this.accept('"')) return value;
      value += this.match(/\\(["\\])/y, 'the end of a quoted string')[1];
    }
  }

  private literal(what: string): string {
    const length = Number(this.match(LITERAL, what)[1]);
    this.at += length;
    return this.text.slice(this.at - length, this.at);
  }

  astring(what: string): string {
    return this.tryMatch(ASTRING)?.[0] ?? this.string(what);
  }

  listPattern(): string {
    return this.tryMatch(LIST_MAILBOX)?.[0] ?? this.string('a mailbox pattern');
  }

  /** Items in parentheses, with a space between them. There may be none. */
  list<Item>(item: () => Item): Item[] {
    if (this.accept('()')) return [];
    return this.nonEmptyList(item);
  }

  nonEmptyList<Item>(item: () => Item): Item[] {
    this.expect('(');
    const items = this.spaced(item);
    this.expect(')');
    return items;
  }

  /** One item or more, with a space between them. */
  spaced<Item>(item: () => Item): Item[] {
    const items = [item()];
    while (!this.atEnd && this.accept(' ')) items.push(item());
    return items;
  }
}

/** Latin-1 text from the wire, read as UTF-8. */
export function utf8(bytes: string): string {
  return Buffer.from(bytes, 'latin1').toString();
}
