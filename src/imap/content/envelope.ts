// ENVELOPE (RFC 3501 §7.4.2).
import { type Address, parseAddressList } from '../../message/address-list.ts';
import { FieldNames, type PartHeader } from '../../message/part-header.ts';
import { imapNString, imapString, MAX_QUOTED_LENGTH } from './strings.ts';

/** An ENVELOPE, or all those in one BODYSTRUCTURE, leaves out the addresses after this many. */
export const MAX_ADDRESSES = 10_000;

const FIELDS = new FieldNames('date subject from sender reply-to to cc bcc in-reply-to message-id'.split(' '));

const WORD = "[\\w!#$%&'*+\\-/=?^`{|}~.]+";
const WORDS = `${WORD}(?: ${WORD})*`;
const MAILBOX = `(${WORD})@(${WORD})`;
/** `Name <a@b>`, `"Name" <a@b>`, `<a@b>`, `a@b` or `a@b (Name)`, with nothing that needs an escape, and its comma. */
const PLAIN_ADDRESS = new RegExp(
  String.raw`(?:(?:(${WORDS})|"([!#-[\]-~]+(?: [!#-[\]-~]+)*)?")? *<${MAILBOX}>|${MAILBOX}(?: \((${WORDS})\))?)[ \t]*(?:,[ \t]*|$)`,
  'y',
);

/** Writes envelopes that share one allowance of addresses. */
export class EnvelopeWriter {
  private addressesLeft = MAX_ADDRESSES;

  write(header: PartHeader): string {
    const values = header.values(FIELDS);
    const subject = values.get('subject')?.at(-1);
    const from = this.addressList(values.get('from')) ?? 'NIL';
    const fields = [
      imapNString(values.get('date')?.at(-1)),
      imapNString(subject && singleSpaced(subject)),
      from,
      this.addressList(values.get('sender')) ?? from,
      this.addressList(values.get('reply-to')) ?? from,
      this.addressList(values.get('to')) ?? 'NIL',
      this.addressList(values.get('cc')) ?? 'NIL',
      this.addressList(values.get('bcc')) ?? 'NIL',
      imapNString(values.get('in-reply-to')?.at(-1)),
      imapNString(values.get('message-id')?.at(-1)),
    ];
    return `(${fields.join(' ')})`;
  }

  private addressList(values: readonly string[] | undefined): string | undefined {
    if (!values) return undefined;
    const value = values.join(',');
    const list = this.plainAddresses(value) ?? this.anyAddresses(value);
    return list === '' ? undefined : `(${list})`;
  }

  /** The quick way, for a list of nothing but plain addresses. */
  private plainAddresses(value: string): string | undefined {
    if (value.length > Math.min(MAX_QUOTED_LENGTH, this.addressesLeft)) return undefined;
    let list = '';
    let count = 0;
    for (PLAIN_ADDRESS.lastIndex = 0; PLAIN_ADDRESS.lastIndex < value.length; count++) {
      const match = PLAIN_ADDRESS.exec(value);
      if (!match) return undefined;
      const name = match[1] ?? match[2] ?? match[7];
      list += `(${name ? `"${name}"` : 'NIL'} NIL "${match[3] ?? match[5]}" "${match[4] ?? match[6]}")`;
    }
    this.addressesLeft -= count;
    return list;
  }

  private anyAddresses(value: string): string {
    let list = '';
    for (const entry of parseAddressList(value, this.addressesLeft)) {
      if ('members' in entry) {
        list += `(NIL NIL ${imapString(entry.name)} NIL)${entry.members.map(writeAddress).join('')}(NIL NIL NIL NIL)`;
        this.addressesLeft -= entry.members.length;
      } else list += writeAddress(entry);
      this.addressesLeft--;
    }
    return list;
  }
}

/** NIL for the mailbox or host would mark a group. The words in their place are Dovecot's, which clients know. */
function writeAddress({ name, route, localPart, domain, isBroken }: Address): string {
  const mailbox = localPart || 'MISSING_MAILBOX';
  const host = domain || (isBroken ? 'SYNTAX_ERROR' : 'MISSING_DOMAIN');
  const shownName = imapNString(name ? singleSpaced(name) : undefined);
  return `(${shownName} ${imapNString(route || undefined)} ${imapString(mailbox)} ${imapString(host)})`;
}

/** Text for a list of messages: one space between words, and none around them. */
const singleSpaced = (text: string): string => text.replace(/[ \t\r]{2,}|[\t\r]/g, ' ').replace(/^ | $/g, '');
