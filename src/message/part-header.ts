// The header of a message or MIME part as a mail reader sees it. MH stops at a line that is no field; this goes on.
const [TAB, SPACE, DASH] = [9, 32, 45];

export class PartHeader {
  /** All of the header with the line that ends it, in Latin-1: one character for each byte. */
  readonly text: string;
  /** Where each field or broken line starts, and then where the last one ends. */
  private readonly starts: number[] = [];

  /** The fields are `text` up to `fieldsEnd`. What follows is the empty line, if there is one. */
  constructor(text: string, fieldsEnd: number) {
    this.text = text;
    let isInField = false;
    // Just past the next colon.
    let colon = 0;
    for (let start = 0, next = 0; start < fieldsEnd; start = next) {
      next = text.indexOf('\n', start) + 1 || fieldsEnd;
      const first = text.charCodeAt(start);
      if (isInField && (first === SPACE || first === TAB)) continue;
      this.starts.push(start);
      if (colon <= start) colon = text.indexOf(':', start) + 1 || fieldsEnd + 1;
      isInField = colon <= next && first !== DASH;
    }
    this.starts.push(fieldsEnd);
  }

  /** A header of nothing but fields. */
  static of(text: string): PartHeader {
    return new PartHeader(text, text.length);
  }

  /** False for a header that the end of its message or part cuts off. */
  get hasEndLine(): boolean {
    return this.starts[this.starts.length - 1] < this.text.length;
  }

  /** The unfolded value of the first field with this lower-case name. */
  value(name: string): string | undefined {
    const index = this.find(name, 0);
    return index === -1 ? undefined : this.valueAt(index);
  }

  /** The unfolded values of all fields with this lower-case name. */
  values(name: string): string[] {
    const values: string[] = [];
    for (let index = this.find(name, 0); index !== -1; index = this.find(name, index + 1)) {
      values.push(this.valueAt(index));
    }
    return values;
  }

  /** The fields, as written and in order, whose lower-case name is wanted. A broken line has the name ''. */
  select(isWanted: (name: string) => boolean): string {
    let selected = '';
    for (let index = 0; index < this.starts.length - 1; index++) {
      const field = this.fieldAt(index);
      const name = field.slice(0, Math.max(0, field.indexOf(':')));
      if (isWanted(name.trimEnd().toLowerCase())) selected += field;
    }
    return selected;
  }

  private find(name: string, from: number): number {
    const { text, starts } = this;
    const initial = name.charCodeAt(0) | 0x20;
    for (let index = from; index < starts.length - 1; index++) {
      if ((text.charCodeAt(starts[index]) | 0x20) !== initial) continue;
      let after = starts[index] + name.length;
      while (text[after] === ' ' || text[after] === '\t') after++;
      if (text[after] === ':' && text.slice(starts[index], starts[index] + name.length).toLowerCase() === name) {
        return index;
      }
    }
    return -1;
  }

  private fieldAt(index: number): string {
    return this.text.slice(this.starts[index], this.starts[index + 1]);
  }

  private valueAt(index: number): string {
    const field = this.fieldAt(index);
    return unfold(field.slice(field.indexOf(':') + 1)).replace(/^[ \t]+|\r?\n$/g, '');
  }
}

/** Joins each folded line to the one before it, with a space for the break and the first blank after it. */
export const unfold = (text: string): string => text.replace(/\r?\n[ \t]/g, ' ');
