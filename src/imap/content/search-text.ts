// How SEARCH compares text: as a substring, whatever the case and however Unicode composes a character.
import { loadCharsets } from '../../message/charsets.ts';

const NOT_ASCII = /[^\0-\x7f]/;

/** Close to RFC 5051's i;unicode-casemap. */
export const foldCase = (text: string): string => (NOT_ASCII.test(text) ? text.normalize('NFKD') : text).toUpperCase();

/** Header text is also compared whatever the space between its words, since folding changes that. */
export const foldHeader = (text: string): string => foldCase(text).replace(/[ \t]{2,}|\t/g, ' ');

/** Looks for a string in texts that come in pieces. */
export class TextFinder {
  private readonly wanted: string;
  /** Stored lines may end in LF where the client has seen CRLF. */
  private readonly ignoresCr: boolean;

  constructor(text: string) {
    this.ignoresCr = /[\r\n]/.test(text);
    this.wanted = this.fold(text);
  }

  /** Starts on a text. The function takes each piece, and tells whether the string ends in it. */
  start(): (piece: string) => boolean {
    let before = '';
    return (piece) => {
      const text = before + this.fold(piece);
      before = text.slice(Math.max(0, text.length - this.wanted.length));
      return text.includes(this.wanted);
    };
  }

  private fold(text: string): string {
    return foldCase(this.ignoresCr ? text.replaceAll('\r', '') : text);
  }
}

/** Decodes the strings of a SEARCH with this CHARSET. Undefined if the character set is unknown. */
export async function searchStringDecoder(charset: string): Promise<((bytes: Buffer) => string) | undefined> {
  if (/^(?:utf-8|us-ascii)$/i.test(charset)) return (bytes) => bytes.toString();
  const charsets = await loadCharsets();
  return charsets.isKnown(charset) ? (bytes) => charsets.decoder(charset)(bytes, true) : undefined;
}
