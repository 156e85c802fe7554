// The state of a format while it runs on one message.
import { type HeaderExtent, parseHeader, rawValues } from '../../message/header.ts';
import { bytesToText } from '../../message/header-text.ts';
import { type Address, parseAddresses } from './addresses.ts';
import { inZone, type MailDate, parseMailDate } from './dates.ts';
import type { Identity } from './identity.ts';
import { Output, printable } from './output.ts';
import type { Terminal } from './terminal.ts';

/** A number goes to the `num` register and a string to `str`. A boolean is a test, and is never printed. */
export type Value = number | string | boolean | undefined;

export interface ScannedMessage {
  number: number;
  isCurrent: boolean;
  isUnseen: boolean;
  size: number;
  /** The header and the start of the body. */
  bytes: Buffer;
  fieldStarts: readonly number[];
  header: HeaderExtent;
}

/** What is the same for every message. */
export interface Surroundings extends Identity {
  width: number;
  terminal: Terminal;
  env: NodeJS.ProcessEnv;
  profile: ReadonlyMap<string, string>;
  /** Decodes RFC 2047 words. */
  decode(text: string): string;
}

export const MAX_BODY_BYTES = 1024;
const [CASE_BIT, SPACE, COLON] = [32, 32, 58];

export class Machine {
  /** The two registers. */
  num = 0;
  str = '';
  readonly message: ScannedMessage;
  readonly surroundings: Surroundings;
  readonly output: Output;
  private readonly components = new Map<string, string>();
  private readonly dates = new Map<string, MailDate | undefined>();
  private readonly addressLists = new Map<string, Address[]>();

  constructor(message: ScannedMessage, surroundings: Surroundings) {
    this.message = message;
    this.surroundings = surroundings;
    this.output = new Output(surroundings.width);
  }

  /** Leaves a value in its register. */
  store(value: Value): void {
    if (typeof value === 'string') this.str = value;
    else if (value !== undefined) this.num = Number(value);
  }

  /** Empty for a field that the message lacks. */
  component(name: string): string {
    let text = this.components.get(name);
    if (text === undefined) {
      const raw = name === 'body' ? this.bodyStart() : this.field(name);
      text = printable(bytesToText(raw));
      this.components.set(name, text);
    }
    return text;
  }

  /** Undefined for a date that cannot be read. A message without a Date field has the time it arrived: now. */
  date(name: string): MailDate | undefined {
    if (!this.dates.has(name)) {
      const text = this.component(name);
      this.dates.set(name, text === '' && name === 'date' ? inZone(Date.now()) : parseMailDate(text));
    }
    return this.dates.get(name);
  }

  setDate(name: string, date: MailDate): void {
    this.dates.set(name, date);
  }

  addresses(name: string): Address[] {
    const list = this.addressLists.get(name) ?? parseAddresses(this.component(name));
    this.addressLists.set(name, list);
    return list;
  }

  /** A format names few fields, so only those that may be the one are parsed. */
  private field(name: string): string {
    const { bytes, fieldStarts, header } = this.message;
    for (let index = 0; index < fieldStarts.length; index++) {
      const start = fieldStarts[index];
      const after = bytes[start + name.length];
      if ((bytes[start] | CASE_BIT) !== (name.charCodeAt(0) | CASE_BIT) || (after > SPACE && after !== COLON)) continue;
      const [value] = rawValues(parseHeader(bytes.subarray(start, fieldStarts[index + 1] ?? header.end)), name);
      if (value !== undefined) return value;
    }
    return '';
  }

  private bodyStart(): string {
    const { bytes, header } = this.message;
    const { bodyStart } = header;
    const end = Math.min(bytes.length, bodyStart + Math.min(MAX_BODY_BYTES, this.surroundings.width * 4));
    const text = bytes.toString('latin1', bodyStart, end);
    // Half a UTF-8 character at the cut would make all of it look like Latin-1.
    return end < this.message.size ? text.replace(/[\xc2-\xf4][\x80-\xbf]{0,2}$/, '') : text;
  }
}
