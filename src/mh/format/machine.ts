// The state of a format while it runs on one message.
import { type Header, rawValues } from '../header.ts';
import { bytesToText } from '../header-text.ts';
import { type Address, parseAddresses } from './addresses.ts';
import { inZone, type MailDate, parseMailDate } from './dates.ts';
import { Output, printable } from './output.ts';

export interface ScannedMessage {
  number: number;
  isCurrent: boolean;
  isUnseen: boolean;
  size: number;
  /** Its `bytes` go on into the body, if that is to be shown. */
  header: Header;
}

/** What is the same for every message. */
export interface Surroundings {
  width: number;
  user: string;
  host: string;
  localMailbox: string;
  env: NodeJS.ProcessEnv;
  profile: ReadonlyMap<string, string>;
  isMine(address: Address): boolean;
  /** Decodes RFC 2047 words. */
  decode(text: string): string;
}

export const MAX_BODY_BYTES = 1024;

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

  /** Empty for a field that the message lacks. */
  component(name: string): string {
    let text = this.components.get(name);
    if (text === undefined) {
      const raw = name === 'body' ? this.bodyStart() : (rawValues(this.message.header, name)[0] ?? '');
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

  private bodyStart(): string {
    const { bytes, bodyStart } = this.message.header;
    const end = Math.min(bytes.length, bodyStart + Math.min(MAX_BODY_BYTES, this.surroundings.width * 4));
    const text = bytes.toString('latin1', bodyStart, end);
    // Half a UTF-8 character at the cut would make all of it look like Latin-1.
    return end < this.message.size ? text.replace(/[\xc2-\xf4][\x80-\xbf]{0,2}$/, '') : text;
  }
}
