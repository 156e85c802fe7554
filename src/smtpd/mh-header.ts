// Turns a client's header into one that MH's send accepts, and delivers to the envelope and nobody else.
// To MH a draft's header is a list of orders; from a client it is only text.
import { type Field, type Header, rawValue, rawValues } from '../mh/header.ts';
import { type AddressParser, loadAddressParser, type Mailbox } from '../mh/header-text.ts';
import { addressKey, type Envelope, isPlainAddress } from '../mh/send/envelope.ts';
import { formatAddressField } from '../mh/send/fields.ts';

export interface MhHeader {
  /** With the empty line that ends it. */
  bytes: Buffer;
  /** False if MH would show the recipients other addressing than the client wrote. */
  faithful: boolean;
}

export interface Dialect {
  dialect: 'nmh' | 'mmh';
  blindField: 'Dcc' | 'Bcc';
}

const KEPT_AS = 'X-Original-';
/** Fields that send refuses, and fields that it would obey. */
const RENAMED = /^(date|message-id|received|return-path|fcc|envelope-from|attach|sign|enc|forward|nmh-.*|resent-.*)$/i;
/** These name blind recipients, so they are not kept under any name. */
const DROPPED = /^(resent-)?[bd]cc$/i;
const ADDRESSED = /^(to|cc|from|sender|reply-to)$/i;

/** `ownAddress` is the author where the client names none. `attachField` is mmh's Attachment-Header. */
export async function writeMhHeader(
  header: Header,
  envelope: Envelope,
  { dialect, blindField }: Dialect,
  ownAddress: string,
  attachField = 'Attach',
): Promise<MhHeader> {
  const parse: AddressParser = await loadAddressParser();
  const text = (field: Field): string => header.bytes.toString('latin1', field.start, field.end).replace(/\n?$/, '\n');
  const blind = new Map(envelope.to.map((address) => [addressKey(address), address]));
  const inEnvelope = new Set(blind.keys());
  const lines: string[] = [];
  const authors: Mailbox[] = [];
  let faithful = envelope.to.every(isPlainAddress);
  let hasSender = false;

  for (const field of header.fields) {
    const name = field.name.toLowerCase();
    if (DROPPED.test(name) || name === 'references') continue;
    if (!ADDRESSED.test(name)) {
      const isOrder = RENAMED.test(name) || name === attachField.toLowerCase() || !/^\w[!-~]*$/.test(name);
      if (name.startsWith('resent-')) faithful = false;
      lines.push(isOrder ? KEPT_AS + text(field).replace(/^[^:]*/, field.name.replace(/[^!-~]/g, '-')) : text(field));
      continue;
    }
    // Addresses are written anew from what we parsed, so that MH cannot find others in them, or an alias.
    const named = parse(rawValue(header, field));
    const isRecipient = name === 'to' || name === 'cc';
    const repeats = (name === 'from' && authors.length > 0) || (name === 'sender' && (hasSender || dialect === 'mmh'));
    const usable = named.filter(
      ({ address }) => !repeats && isPlainAddress(address) && (!isRecipient || inEnvelope.has(addressKey(address))),
    );
    if (usable.length < named.length) {
      faithful = false;
      lines.push(KEPT_AS + text(field));
    }
    if (usable.length === 0) continue;
    if (isRecipient) for (const { address } of usable) blind.delete(addressKey(address));
    if (name === 'from') authors.push(...usable);
    if (name === 'sender') hasSender = true;
    lines.push(await formatAddressField(field.name, name === 'sender' ? usable.slice(0, 1) : usable));
  }

  const returnAddress = isPlainAddress(envelope.from) ? envelope.from : undefined;
  if (authors.length === 0) lines.unshift(`From: ${returnAddress ?? ownAddress}\n`);
  if (authors.length > 1 && !hasSender && dialect === 'nmh') lines.push(`Sender: ${authors[0].address}\n`);
  if (returnAddress !== undefined && dialect === 'nmh') lines.push(`Envelope-From: ${returnAddress}\n`);
  if (blind.size > 0) lines.push(`${blindField}: ${[...blind.values()].join(',\n ')}\n`);

  // send makes a new Message-ID. With the client's in References, replies still thread with its Sent copy.
  const ids = [...rawValues(header, 'References'), ...rawValues(header, 'Message-ID')].flatMap(
    (value) => value.match(/<[^<>\s]+>/g) ?? [],
  );
  if (ids.length > 0) lines.push(`References: ${ids.join('\n ')}\n`);
  // Without it, send hands the body to mhbuild.
  if (!rawValues(header, 'MIME-Version').some((value) => value !== '')) lines.push('MIME-Version: 1.0\n');
  return { bytes: Buffer.from(`${lines.join('')}\n`, 'latin1'), faithful };
}
