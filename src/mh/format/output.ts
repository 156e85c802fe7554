// The text that a format builds, measured in terminal columns.
import { eastAsianWidth } from 'get-east-asian-width';

/** A width of 0 is none. A negative one puts the padding on the other side. */
export interface Field {
  width: number;
  fill: ' ' | '0';
}

const PLAIN = /^[ -~]*$/;

/** Replaces what could move the cursor or reorder the line. Every text from a message passes through here. */
export function printable(text: string): string {
  return text.replace(/[\p{Cc}\u2028\u2029\u202a-\u202e\u2066-\u2069]/gu, ' ');
}

/** As much of the text as fits, and the columns that takes. */
function clip(text: string, room: number): [text: string, columns: number] {
  const start = text.slice(0, room + 1);
  if (PLAIN.test(start)) return [start.slice(0, room), Math.min(start.length, room)];
  let [length, columns] = [0, 0];
  for (const char of text) {
    const width = /[\p{Mn}\p{Me}\p{Cf}]/u.test(char) ? 0 : eastAsianWidth(char.codePointAt(0) ?? 0);
    if (columns + width > room) break;
    columns += width;
    length += char.length;
  }
  return [text.slice(0, length), columns];
}

export class Output {
  text = '';
  /** Columns left on this line. */
  room: number;
  private readonly width: number;

  constructor(width: number) {
    this.room = this.width = width;
  }

  /** Adds text as it is, cutting each line at the width. */
  literal(text: string): void {
    const newline = text.lastIndexOf('\n');
    if (newline !== -1) {
      for (const line of text.slice(0, newline).split('\n')) {
        this.text += `${clip(line, this.room)[0]}\n`;
        this.room = this.width;
      }
    }
    const last = text.slice(newline + 1);
    const [shown, columns] = clip(last, this.room);
    this.text += shown;
    this.room = shown.length < last.length ? 0 : this.room - columns;
  }

  /** Adds text with each run of spaces made one, and none at its start. */
  string(text: string, field?: Field): void {
    if (this.room === 0) return;
    const compressed = text.replace(/ {2,}/g, ' ').replace(/^ /, '');
    if (!field?.width) {
      this.literal(compressed);
      return;
    }
    const [shown, columns] = clip(compressed, Math.abs(field.width));
    const padding = field.fill.repeat(Math.abs(field.width) - columns);
    this.literal(field.width < 0 ? padding + shown : shown + padding);
  }

  number(value: number, field?: Field): void {
    const digits = String(value);
    const width = Math.abs(field?.width ?? 0);
    if (!field || width === 0) this.literal(digits);
    else if (digits.length > width) this.literal(`?${digits.slice(digits.length - width + 1)}`);
    else if (field.width < 0) this.literal(digits.padEnd(width));
    else if (value < 0 && field.fill === '0') this.literal(`-${digits.slice(1).padStart(width - 1, '0')}`);
    else this.literal(digits.padStart(width, field.fill));
  }
}
