// Header values as people read them. The libraries are large, so they are loaded at first need.
import { isUtf8 } from 'node:buffer';

/** Turns a raw value into text: 8-bit bytes as UTF-8, else as Latin-1, and RFC 2047 words decoded. */
export type HeaderDecoder = (raw: string) => string;

export function bytesToText(raw: string): string {
  if (!/[\x80-\xff]/.test(raw)) return raw;
  const bytes = Buffer.from(raw, 'latin1');
  return isUtf8(bytes) ? bytes.toString() : raw;
}

export async function loadHeaderDecoder(): Promise<HeaderDecoder> {
  const { default: libmime } = await import('libmime');
  return (raw) => {
    const text = bytesToText(raw);
    return text.includes('=?') ? libmime.decodeWords(text) : text;
  };
}

export interface Mailbox {
  /** The display name, with any RFC 2047 words still encoded. */
  name: string;
  address: string;
}

/** Lists the mailboxes in a raw value, with groups flattened. */
export type AddressParser = (raw: string) => Mailbox[];

export async function loadAddressParser(): Promise<AddressParser> {
  const { default: addressparser } = await import('nodemailer/lib/addressparser');
  return (raw) =>
    addressparser(bytesToText(raw), { flatten: true }).map(({ name, address }) => ({ name, address: address ?? '' }));
}
