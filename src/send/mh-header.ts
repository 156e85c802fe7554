// Turns a client's header into one that MH's send accepts, and delivers to the envelope and nobody else.
// To MH a draft's header is a list of orders; from a client it is only text.
import { isUtf8 } from 'node:buffer';
import { type Header, rawValue, rawValues } from '../message/header.ts';
import { bytesToText } from '../message/header-text.ts';
import { type Mailbox, parseMailboxes } from '../message/mailboxes.ts';
import type { Program } from '../mh/run/find-command.ts';
import { addressKey, canonicalAddress, type Envelope, isPlainAddress } from './envelope.ts';
import { fieldText, formatAddressField, formatTextField } from './fields.ts';

export interface MhHeader {
  /** With the empty line that ends it. */
  bytes: Buffer;
  /** False if MH would change the envelope or the addressing that the recipients see, or might refuse the header. */
  faithful: boolean;
}

/** The command that sends a draft, and what its drafts must look like. */
export interface Sendproc {
  /** Undefined where the draft is only kept, for the user's own send. */
  command: Program | undefined;
  /** It is MH's send, and not a program of the user's own. */
  isMhSend: boolean;
  dialect: 'nmh' | 'mmh';
  /** The field for recipients whom the header must not name. */
  blindField: 'Dcc' | 'Bcc';
  /** The program that nmh is known to pipe to. It gets the envelope from us. */
  sendmail?: string;
}

const KEPT_AS = 'X-Original-';
/** Fields that send refuses, and fields that it would obey. */
const RENAMED = /^(date|message-id|received|return-path|fcc|envelope-from|attach|sign|enc|forward|nmh-.*|resent-.*)$/i;
/** These name blind recipients, so they are not kept under any name. */
const DROPPED = /^(resent-)?[bd]cc$/i;
/** The envelope of a piped message is one argument of send, and Linux limits that to 128 KiB. */
const MAX_PIPED_ENVELOPE_BYTES = 32 * 1024;
const ADDRESSED = /^(to|cc|from|sender|reply-to)$/i;

/** `ownAddress` is the author where the client names none. */
export async function writeMhHeader(
  header: Header,
  envelope: Envelope,
  { dialect, blindField, sendmail, isMhSend }: Sendproc,
  ownAddress: string,
): Promise<MhHeader> {
  const blind = new Map(envelope.to.map((address) => [addressKey(address), address]));
  const inEnvelope = new Set(blind.keys());
  const lines: string[] = [];
  const authors: Mailbox[] = [];
  let faithful = envelope.to.every(isPlainAddress);
  // MH takes addresses that differ only in case for one.
  if (new Set(envelope.to.map((address) => address.toLowerCase())).size < inEnvelope.size) faithful = false;
  let hasSender = false;

  for (const field of header.fields) {
    const name = field.name.toLowerCase();
    if (DROPPED.test(name) || name === 'references') continue;
    const text = fieldText(header, field);
    // For any 8-bit byte in the header, post demands SMTPUTF8 of the server.
    const needsUtf8 = isMhSend && dialect === 'nmh' && sendmail === undefined && /[\x80-\xff]/.test(text);
    if (name === 'subject' && needsUtf8 && isUtf8(Buffer.from(text, 'latin1'))) {
      lines.push(await formatTextField(field.name, bytesToText(rawValue(header, field))));
      continue;
    }
    if (!ADDRESSED.test(name)) {
      const isOrder = RENAMED.test(name) || !/^\w[!-~]*$/.test(name);
      if (name.startsWith('resent-') || needsUtf8) faithful = false;
      lines.push(isOrder ? KEPT_AS + text.replace(/^[^:]*/, field.name.replace(/[^!-~]/g, '-')) : text);
      continue;
    }
    // Addresses are written anew from what we parsed, so that MH cannot find others in them, or an alias.
    const named = parseMailboxes(rawValue(header, field)).map((each) => ({
      ...each,
      address: canonicalAddress(each.address),
    }));
    const isRecipient = name === 'to' || name === 'cc';
    const repeats = (name === 'from' && authors.length > 0) || (name === 'sender' && (hasSender || dialect === 'mmh'));
    const usable = named.filter(
      ({ address }) => !repeats && isPlainAddress(address) && (!isRecipient || inEnvelope.has(addressKey(address))),
    );
    if (usable.length < named.length) {
      faithful = false;
      lines.push(KEPT_AS + text);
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
  // To nmh an empty Envelope-From is the null sender. mmh leaves the reverse path to sendmail.
  const namesReversePath = dialect === 'nmh' && (returnAddress !== undefined || envelope.from === '');
  if (namesReversePath) lines.push(`Envelope-From: ${envelope.from}\n`);
  else if (dialect === 'nmh' || envelope.from !== authors[0]?.address) faithful = false;
  if (sendmail !== undefined) {
    // With no recipient in the header, post makes only the wrapped copy for Bcc.
    if (blind.size === inEnvelope.size || envelope.to.join(' ').length > MAX_PIPED_ENVELOPE_BYTES) faithful = false;
  } else if (blind.size > 0 && blindField === 'Bcc') {
    faithful = false;
  }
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
