// ENVELOPE (RFC 3501 §7.4.2).
import { type Address, parseAddressList } from '../../message/address-list.ts';
import type { PartHeader } from '../../message/part-header.ts';
import { imapNString, imapString } from './strings.ts';

/** An ENVELOPE, or all those in one BODYSTRUCTURE, leaves out the addresses after this many. */
export const MAX_ADDRESSES = 10_000;

/** Writes envelopes that share one allowance of addresses. */
export class EnvelopeWriter {
  private addressesLeft = MAX_ADDRESSES;

  write(header: PartHeader): string {
    const text = (name: string): string | undefined => header.values(name).at(-1);
    const addresses = (name: string): string | undefined => this.addressList(header.values(name).join(','));
    const subject = text('subject');
    const from = addresses('from') ?? 'NIL';
    const fields = [
      imapNString(text('date')),
      imapNString(subject && singleSpaced(subject)),
      from,
      addresses('sender') ?? from,
      addresses('reply-to') ?? from,
      addresses('to') ?? 'NIL',
      addresses('cc') ?? 'NIL',
      addresses('bcc') ?? 'NIL',
      imapNString(text('in-reply-to')),
      imapNString(text('message-id')),
    ];
    return `(${fields.join(' ')})`;
  }

  private addressList(value: string): string | undefined {
    if (value === '') return undefined;
    let list = '';
    for (const entry of parseAddressList(value, this.addressesLeft)) {
      if ('members' in entry) {
        list += `(NIL NIL ${imapString(entry.name)} NIL)${entry.members.map(writeAddress).join('')}(NIL NIL NIL NIL)`;
        this.addressesLeft -= entry.members.length;
      } else list += writeAddress(entry);
      this.addressesLeft--;
    }
    return list === '' ? undefined : `(${list})`;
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
