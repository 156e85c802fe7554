// The header of a message or MIME part as a mail reader sees it. MH stops at a line that is no field; this goes on.

/** RFC 5322 §2.1.1 allows no longer line. */
const POSSIBLE_NAME = /^[^\s:][^\n:]{0,997}(?<!\s)$/;
const NO_MATCH = '(?!)';
const [LF, CR] = [10, 13];

/** Names of fields, in any case, prepared for looking through many headers. */
export class FieldNames {
  /** Matches a field from the LF before it, and up to its own last LF. The groups are the name and the value. */
  readonly pattern: RegExp;

  constructor(names: readonly string[]) {
    const choices = names.filter((name) => POSSIBLE_NAME.test(name)).map((name) => name.replace(/\W/g, '\\$&'));
    const name = choices.join('|') || NO_MATCH;
    this.pattern = new RegExp(String.raw`(?:^|\n)(${name})[ \t]*:[ \t]*([^\n]*(?:\n[ \t][^\n]*)*)`, 'gi');
  }
}

/** The unfolded values of fields, in their order, by lower-case name. */
export type FieldValues = ReadonlyMap<string, readonly string[]>;

export class PartHeader {
  /** All of the header with the line that ends it, in Latin-1: one character for each byte. */
  readonly text: string;
  private readonly fieldsEnd: number;

  /** The fields are `text` up to `fieldsEnd`. What follows is the empty line, if there is one. */
  constructor(text: string, fieldsEnd: number) {
    this.text = text;
    this.fieldsEnd = fieldsEnd;
  }

  /** A header of nothing but fields. */
  static of(text: string): PartHeader {
    return new PartHeader(text, text.length);
  }

  /** False for a header that the end of its message or part cuts off. */
  get hasEndLine(): boolean {
    return this.fieldsEnd < this.text.length;
  }

  values({ pattern }: FieldNames): FieldValues {
    const { text } = this;
    const values = new Map<string, string[]>();
    for (let match = pattern.exec(text); match; match = pattern.exec(text)) {
      const name = match[1].toLowerCase();
      let value = match[2];
      if (value.charCodeAt(value.length - 1) === CR && pattern.lastIndex < text.length) value = value.slice(0, -1);
      if (value.includes('\n')) value = unfold(value).replace(/^[ \t]+/, '');
      const earlier = values.get(name);
      if (earlier) earlier.push(value);
      else values.set(name, [value]);
    }
    return values;
  }

  /** The fields with these names, as written and in order. The inverse is all the others, with any broken lines. */
  select({ pattern }: FieldNames, isInverse: boolean): string {
    const { text } = this;
    let selected = '';
    let end = 0;
    for (let match = pattern.exec(text); match; match = pattern.exec(text)) {
      const start = text.charCodeAt(match.index) === LF ? match.index + 1 : 0;
      selected += isInverse ? text.slice(end, start) : text.slice(start, pattern.lastIndex + 1);
      end = pattern.lastIndex + 1;
    }
    return isInverse ? selected + text.slice(end, this.fieldsEnd) : selected;
  }
}

/** Joins each folded line to the one before it, with a space for the break and the first blank after it. */
export const unfold = (text: string): string => text.replace(/\r?\n[ \t]/g, ' ');
