// The header values that the rules ask for, read at first need.
import { type Header, rawValues, readHeaderFrom } from '../message/header.ts';
import {
  type AddressParser,
  type HeaderDecoder,
  loadAddressParser,
  loadHeaderDecoder,
} from '../message/header-text.ts';
import { type Folder, type Message, OpenMessage } from '../store/index.ts';
import { oneLine } from '../system/text.ts';
import { RECIPIENT_FIELDS } from './targets.ts';

export interface Decoders {
  text: HeaderDecoder;
  addresses: AddressParser;
}

let decoders: Decoders | undefined;

export async function loadDecoders(): Promise<Decoders> {
  decoders ??= { text: await loadHeaderDecoder(), addresses: await loadAddressParser() };
  return decoders;
}

/** Field names are in lower case. Each method may throw MessageChanged. */
export class MessageHeader {
  readonly decoders: Decoders;
  private readonly folder: Folder;
  private readonly message: Message;
  private readonly decoded = new Map<string, readonly string[]>();
  private header: Header | undefined;

  constructor(folder: Folder, message: Message, decode: Decoders) {
    this.folder = folder;
    this.message = message;
    this.decoders = decode;
  }

  whole(): Header {
    if (this.header) return this.header;
    const file = new OpenMessage(this.folder, this.message);
    try {
      this.header = readHeaderFrom(file.fd);
      return this.header;
    } finally {
      file.close();
    }
  }

  values(field: string): readonly string[] {
    const values = this.decoded.get(field) ?? rawValues(this.whole(), field).map(this.decoders.text);
    this.decoded.set(field, values);
    return values;
  }

  /** In lower case. */
  recipients(): string[] {
    const values = RECIPIENT_FIELDS.flatMap((field) => rawValues(this.whole(), field));
    return values.flatMap(this.decoders.addresses).flatMap(({ address }) => address.toLowerCase() || []);
  }

  subject(): string {
    return oneLine(this.values('subject')[0] ?? '', 60);
  }
}
