// Writes header fields. The results are bytes as Latin-1, like the values in header.ts.
import type { Field, Header } from '../message/header.ts';
import type { Mailbox } from '../message/mailboxes.ts';

const asBytes = (text: string): string => Buffer.from(text).toString('latin1');
const isPrintable = (text: string): boolean => /^[ -~]*$/.test(text);

/** A field as it was written, with its line end. */
export function fieldText(header: Header, { start, end }: Field): string {
  return header.bytes.toString('latin1', start, end).replace(/\n?$/, '\n');
}

async function encodedWords(text: string): Promise<string> {
  const { default: libmime } = await import('libmime');
  return libmime.encodeWord(text, 'B', 60).replaceAll('?= =?', '?=\n =?');
}

export async function formatTextField(name: string, text: string): Promise<string> {
  return `${name}: ${isPrintable(text) ? text : await encodedWords(text)}\n`;
}

/** One mailbox a line, with each name written so that no parser can take a part of it for an address. */
export async function formatAddressField(name: string, mailboxes: readonly Mailbox[]): Promise<string> {
  const formatted = await Promise.all(
    mailboxes.map(async ({ name: display, address }) =>
      display === '' ? asBytes(address) : `${await phrase(display)} <${asBytes(address)}>`,
    ),
  );
  return `${name}: ${formatted.join(',\n ')}\n`;
}

async function phrase(text: string): Promise<string> {
  // Atoms, which RFC 2047 words are too.
  if (/^[\w =?+/*!'-]+$/.test(text)) return text;
  return isPrintable(text) && !/["\\]/.test(text) ? `"${text}"` : encodedWords(text);
}
