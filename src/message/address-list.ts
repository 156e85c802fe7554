// An address field with its groups, routes and broken entries (RFC 5322 §3.4 and §4.4). nodemailer's parser, which
// serves elsewhere, knows no routes and does not tell the local part from the domain.
import { ValueReader } from './value-reader.ts';

/** One mailbox. What the field leaves out is ''. Text is as written: bytes, with RFC 2047 words still encoded. */
export interface Address {
  name: string;
  /** The obsolete source route, as `@a,@b`. */
  route: string;
  /** Without quotes. */
  localPart: string;
  domain: string;
  /** What stands between `<` and `>` is no address, so the domain is unknown. */
  isBroken: boolean;
  /** The whole entry as the field has it, with its comments. */
  written: string;
}

type AddressParts = Omit<Address, 'written'>;

export interface Group {
  name: string;
  members: Address[];
}

const ATOM = /[\w!#$%&'*+\-/=?^`{|}~\x7f-\xff]+/y;
const DOTTED_ATOM = /[\w!#$%&'*+\-/=?^`{|}~\x7f-\xff.]+/y;
const DOMAIN_LITERAL = /\[[^[\]]*\]/y;

/** Parses an unfolded value, up to `limit` mailboxes and groups. After a broken entry it goes on at the next comma. */
export function parseAddressList(value: string, limit: number): (Address | Group)[] {
  const reader = new ValueReader(value);
  const list: (Address | Group)[] = [];
  let group: Group | undefined;
  // This is before any comment that leads the entry.
  let entryStart = 0;
  for (let count = 0; reader.next !== '' && count < limit; ) {
    if (reader.next === ',' || reader.next === ';') {
      if (reader.next === ';') group = undefined;
      entryStart = reader.at + 1;
      reader.take(reader.next);
      continue;
    }
    count++;
    const start = reader.at;
    const name = readPhrase(reader);
    if (!group && reader.at > start && reader.next === ':') {
      entryStart = reader.at + 1;
      reader.take(':');
      group = { name, members: [] };
      list.push(group);
      continue;
    }
    const parts = reader.take('<') ? readBracketed(reader, name) : readBare(reader, start, name);
    reader.skipTo(',;');
    const written = value.slice(entryStart, reader.at).replace(/^[ \t]+/, '');
    (group?.members ?? list).push(Object.assign(parts, { written }));
  }
  return list;
}

function readPhrase(reader: ValueReader): string {
  let phrase = '';
  for (;;) {
    const start = reader.at;
    const word = reader.quoted() ?? reader.match(DOTTED_ATOM);
    if (reader.at === start) return phrase;
    phrase += phrase === '' ? word : ` ${word}`;
  }
}

/** Reads what follows the `<`. */
function readBracketed(reader: ValueReader, name: string): AddressParts {
  const route = readRoute(reader);
  const localPart = readLocalPart(reader);
  const domain = reader.take('@') ? readDomain(reader) : '';
  const isBroken = !reader.take('>') && reader.next !== '';
  if (isBroken) reader.skipTo('>,');
  return { name, route, localPart, domain: isBroken ? '' : domain, isBroken };
}

/** Reads an entry without brackets from its `start`. As in `ann@example.org (Ann)`, a comment gives the name. */
function readBare(reader: ValueReader, start: number, phrase: string): AddressParts {
  reader.at = start;
  reader.comment = '';
  const localPart = readLocalPart(reader);
  if (!reader.take('@')) {
    const isLocalUser = localPart === phrase && reader.text[start] !== '"';
    if (isLocalUser) return { name: reader.comment, route: '', localPart, domain: '', isBroken: false };
    return { name: phrase, route: '', localPart: '', domain: '', isBroken: false };
  }
  const domain = readDomain(reader);
  return { name: reader.comment, route: '', localPart, domain, isBroken: false };
}

function readRoute(reader: ValueReader): string {
  const start = reader.at;
  const hops: string[] = [];
  while (reader.take('@')) {
    hops.push(`@${readDomain(reader)}`);
    while (reader.take(','));
  }
  if (hops.length > 0 && reader.take(':')) return hops.join(',');
  reader.at = start;
  return '';
}

/** Dots may stand anywhere, since some providers gave out addresses such as `a..b.@example.org`. */
function readLocalPart(reader: ValueReader): string {
  let localPart = '';
  for (;;) {
    localPart += reader.quoted() ?? reader.match(ATOM);
    if (!reader.take('.')) return localPart;
    localPart += '.';
  }
}

function readDomain(reader: ValueReader): string {
  if (reader.next === '[') return reader.match(DOMAIN_LITERAL);
  let domain = reader.match(ATOM);
  while (reader.take('.')) domain += `.${reader.match(ATOM)}`;
  return domain;
}
