// The header values that the rules ask for, read at first need, and the cache that Index lines fill.
import fs from 'node:fs';
import { crc32 } from 'node:zlib';
import type { Profile } from '../config/profile.ts';
import { messagePath } from '../mh/folder.ts';
import { type Header, rawValues, readHeaderFrom } from '../mh/header.ts';
import { type AddressParser, type HeaderDecoder, loadAddressParser, loadHeaderDecoder } from '../mh/header-text.ts';
import { digestOf, type IndexEntry, isSameFile } from '../mh/index/entry.ts';
import { statePath } from '../mh/state.ts';
import { openRegular, readBounded, replaceFile } from '../system/files.ts';
import { oneLine } from '../system/text.ts';
import type { RuleSet } from './rule-set.ts';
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

/** The number has come to name another file since the folder was listed. */
export class MessageChanged extends Error {}

/** Field names are in lower case. */
export class MessageHeader {
  private readonly entry: IndexEntry;
  private readonly decoders: Decoders;
  private readonly cache: HeaderCache | undefined;
  private readonly decoded = new Map<string, readonly string[]>();
  private header: Header | undefined;

  constructor(entry: IndexEntry, decode: Decoders, cache?: HeaderCache) {
    this.entry = entry;
    this.decoders = decode;
    this.cache = cache;
  }

  whole(): Header {
    if (this.header) return this.header;
    const { fd, stats } = openRegular(messagePath(this.entry.directory, this.entry.number));
    try {
      if (!isSameFile(this.entry, stats)) throw new MessageChanged();
      this.header = readHeaderFrom(fd);
    } finally {
      fs.closeSync(fd);
    }
    this.cache?.put(this.entry, this.header);
    return this.header;
  }

  values(field: string): readonly string[] {
    const values = this.decoded.get(field) ?? this.raw(field).map(this.decoders.text);
    this.decoded.set(field, values);
    return values;
  }

  /** In lower case. */
  recipients(): string[] {
    const mailboxes = RECIPIENT_FIELDS.flatMap((field) => this.raw(field)).flatMap(this.decoders.addresses);
    return mailboxes.flatMap(({ address }) => address.toLowerCase() || []);
  }

  subject(): string {
    return oneLine(this.values('subject')[0] ?? '', 60);
  }

  private raw(field: string): readonly string[] {
    return this.cache?.get(this.entry, field) ?? rawValues(this.whole(), field);
  }
}

const MAGIC = 'mhpopd-headers 1';
const MAX_BYTES = 400 * 1024 * 1024;
/** A message with more than this in the cached fields is read each time. */
const MAX_ROW_LENGTH = 4000;

/** The raw values of each cached field. */
type Row = readonly (readonly string[])[];

// anno adds fields and leaves the digest as it is.
const keyOf = (entry: IndexEntry): string => `${digestOf(entry)} ${entry.bytes}`;

/** For a pass over all messages. It only saves time, so a file that is missing, damaged or other is no cache. */
export class HeaderCache {
  private readonly file: string;
  private readonly fields: readonly string[];
  private readonly rows: Map<string, Row>;
  private grown = false;

  /** Undefined for rules with no Index of a header field. */
  static open(profile: Profile, { indexed, local }: RuleSet): HeaderCache | undefined {
    if (indexed.length === 0) return undefined;
    const forTargets = local.length > 0 ? [...RECIPIENT_FIELDS, 'newsgroups'] : [];
    return new HeaderCache(statePath(profile, 'rules.headers'), [...new Set([...indexed, ...forTargets])].sort());
  }

  private constructor(file: string, fields: readonly string[]) {
    this.file = file;
    this.fields = fields;
    this.rows = new Map(this.load());
  }

  get(entry: IndexEntry, field: string): readonly string[] | undefined {
    return this.rows.get(keyOf(entry))?.[this.fields.indexOf(field)];
  }

  put(entry: IndexEntry, header: Header): void {
    if (this.rows.has(keyOf(entry))) return;
    const row = this.fields.map((field) => rawValues(header, field));
    if (row.join().length > MAX_ROW_LENGTH) return;
    this.rows.set(keyOf(entry), row);
    this.grown = true;
  }

  /** Keeps the rows of these messages. */
  async save(entries: readonly IndexEntry[]): Promise<void> {
    const kept = new Set(entries.map(keyOf));
    const rows = [...this.rows].filter(([key]) => kept.has(key));
    if (!this.grown && rows.length === this.rows.size) return;
    const body = JSON.stringify(rows);
    await replaceFile(this.file, `${this.heading(body)}\n${body}`, 0o600);
  }

  private heading(body: string | Buffer): string {
    return [MAGIC, crc32(body), ...this.fields].join(' ');
  }

  private load(): [string, Row][] {
    try {
      const { data } = readBounded(this.file, MAX_BYTES);
      const newline = data.indexOf('\n');
      const body = data.subarray(newline + 1);
      return data.toString('utf8', 0, newline) === this.heading(body) ? JSON.parse(body.toString()) : [];
    } catch {
      return [];
    }
  }
}
