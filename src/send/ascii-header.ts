// Fits a header with raw UTF-8 for a server that lacks SMTPUTF8. RFC 6531 §3.2 forbids sending it as it is.
import { isAscii, isUtf8 } from 'node:buffer';
import { type Field, type Header, parseHeader, rawValue } from '../message/header.ts';
import { bytesToText } from '../message/header-text.ts';
import { parseMailboxes } from '../message/mailboxes.ts';
import { canonicalAddress } from './envelope.ts';
import { SendError } from './errors.ts';
import { fieldText, formatAddressField, formatTextField } from './fields.ts';
import type { OpenMessage } from './open-message.ts';

const ADDRESSED = /^((resent-)?(from|sender|to|cc)|(mail-)?reply-to|mail-followup-to|disposition-notification-to)$/i;
/** RFC 2047 §5 allows no encoded word in place of these values. */
const STRUCTURED =
  /^(content-(?!description).*|(resent-)?(date|message-id)|in-reply-to|references|received|return-path|.*-signature)$/i;

/** Encodes names and text, and writes domains in punycode. Throws a SendError for a field that has no ASCII form. */
export async function withAsciiHeader(message: OpenMessage, host: string): Promise<OpenMessage> {
  if (isAscii(message.head)) return message;
  const header = parseHeader(message.head);
  let fields = '';
  for (const field of header.fields) {
    const bytes = header.bytes.subarray(field.start, field.end);
    // Bytes in an unknown charset stay: SMTPUTF8 is not about them, and to guess the charset could garble them.
    if (isAscii(bytes) || !isUtf8(bytes)) {
      fields += fieldText(header, field);
      continue;
    }
    const text = await encodeField(header, field);
    if (!isAscii(Buffer.from(text, 'latin1'))) {
      throw new SendError(`553 5.6.9 the ${field.name} field cannot be put in ASCII, and ${host} lacks SMTPUTF8`, true);
    }
    fields += text;
  }
  return { ...message, head: Buffer.concat([Buffer.from(fields, 'latin1'), message.head.subarray(header.end)]) };
}

async function encodeField(header: Header, field: Field): Promise<string> {
  const raw = rawValue(header, field);
  if (STRUCTURED.test(field.name)) return fieldText(header, field);
  if (!ADDRESSED.test(field.name)) return formatTextField(field.name, bytesToText(raw));
  const mailboxes = parseMailboxes(raw);
  if (mailboxes.length === 0 || mailboxes.some(({ address }) => !address)) return fieldText(header, field);
  return formatAddressField(
    field.name,
    mailboxes.map((each) => ({ ...each, address: canonicalAddress(each.address) })),
  );
}
