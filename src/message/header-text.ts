// Header values as people read them. libmime is large, so it is loaded at first need.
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
