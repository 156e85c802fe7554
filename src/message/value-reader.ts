// The words, quoted strings and comments of a structured header value (RFC 5322 §3.2).

/** A position in an unfolded value. Each method that takes something also passes the space and comments after it. */
export class ValueReader {
  at = 0;
  /** The text of the last comment that was passed. */
  comment = '';
  readonly text: string;

  constructor(text: string) {
    this.text = text;
    this.skipSpace();
  }

  /** The next character, or '' at the end. */
  get next(): string {
    return this.text.charAt(this.at);
  }

  take(character: string): boolean {
    if (this.next !== character) return false;
    this.skip();
    return true;
  }

  /** Takes what a sticky pattern matches here, or gives ''. */
  match(pattern: RegExp): string {
    pattern.lastIndex = this.at;
    if (!pattern.test(this.text)) return '';
    const matched = this.text.slice(this.at, pattern.lastIndex);
    this.at = pattern.lastIndex;
    this.skipSpace();
    return matched;
  }

  /** Takes a quoted string, and gives what it stands for. One that is not closed runs to the end. */
  quoted(): string | undefined {
    if (this.next !== '"') return undefined;
    const start = ++this.at;
    while (this.at < this.text.length && this.text[this.at] !== '"') this.at += this.text[this.at] === '\\' ? 2 : 1;
    const content = this.text.slice(start, this.at);
    this.skip();
    return withoutEscapes(content);
  }

  /** Moves to the next of these characters that is outside quotes and comments, or to the end. */
  skipTo(characters: string): void {
    while (this.next !== '' && !characters.includes(this.next)) {
      if (this.quoted() === undefined) this.skip();
    }
  }

  private skip(): void {
    this.at++;
    this.skipSpace();
  }

  private skipSpace(): void {
    while (this.at < this.text.length) {
      const character = this.text[this.at];
      if (character === '(') this.skipComment();
      else if (character === ' ' || character === '\t' || character === '\r') this.at++;
      else return;
    }
  }

  private skipComment(): void {
    const start = ++this.at;
    for (let depth = 1; this.at < this.text.length; this.at++) {
      const character = this.text[this.at];
      if (character === '\\') this.at++;
      else if (character === '(') depth++;
      else if (character === ')' && --depth === 0) break;
    }
    this.comment = withoutEscapes(this.text.slice(start, this.at++));
  }
}

const withoutEscapes = (text: string): string => (text.includes('\\') ? text.replace(/\\(.)/gs, '$1') : text);
