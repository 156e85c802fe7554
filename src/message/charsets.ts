// Text from bytes in a named character set. The libraries are large, so they are loaded at first need.
import { isAscii, isUtf8 } from 'node:buffer';

/** Give it the chunks of one text in order. */
export type CharsetDecoder = (chunk: Buffer, isLast: boolean) => string;

export interface Charsets {
  isKnown(charset: string): boolean;
  /**
   * Text whose character set is missing, unknown or ASCII is read as UTF-8 if it can be, else as Windows-1252. Of a
   * line that is plainly in some other script, only the ASCII is kept.
   */
  decoder(charset: string | undefined): CharsetDecoder;
}

/** Those in which an ASCII byte may stand for something else, without an ESC before it. */
const NOT_ASCII_BASED = /^(?:utf-?(?:7|16|32)|ucs-?[24]|unicode)/i;
const WESTERN = /^(?:iso-8859-1|windows-1252)$/i;
/** Chinese or Russian that is read as Windows-1252 has such runs. A row of one character is only a decoration. */
const NOT_WESTERN = /([\x80-\uffff])(?!\1)([\x80-\uffff])(?!\2)[\x80-\uffff]{3}/;
const NOT_CHARSETS = /^(?:base64|hex|binary)$/i;
const MAX_NAME_LENGTH = 64;
const MAX_WAITING_BYTES = 16 * 1024;
const [LF, ESC] = [10, 27];

export async function loadCharsets(): Promise<Charsets> {
  const [{ default: iconv }, { decode, normalizeCharset }] = await Promise.all([
    import('iconv-lite'),
    import('libmime/lib/charset'),
  ]);

  function isKnown(charset: string): boolean {
    if (charset === '' || charset.length > MAX_NAME_LENGTH || NOT_CHARSETS.test(charset)) return false;
    const name = normalizeCharset(charset);
    return /^iso-2022-jp/i.test(name) || iconv.encodingExists(name);
  }

  function decodeWhole(bytes: Buffer, charset: string | undefined): string {
    if (isAscii(bytes) && !bytes.includes(ESC)) return bytes.toString('latin1');
    if (charset && WESTERN.test(charset)) return decodeWestern(bytes);
    if (charset && !/ascii/i.test(charset) && isKnown(charset)) return decode(bytes, charset);
    if (isUtf8(bytes)) return bytes.toString();
    return decodeWestern(bytes).replace(/[^\n]+/g, (line) =>
      NOT_WESTERN.test(line) ? line.replace(/[\x80-\uffff]/g, '\ufffd') : line,
    );
  }

  /** Windows-1252 is Latin-1 but for 32 bytes, and Node decodes Latin-1 far faster. */
  function decodeWestern(bytes: Buffer): string {
    const latin1 = bytes.toString('latin1');
    return /[\x80-\x9f]/.test(latin1) ? decode(bytes, 'windows-1252') : latin1;
  }

  function decoder(charset: string | undefined): CharsetDecoder {
    if (charset && NOT_ASCII_BASED.test(charset) && iconv.encodingExists(charset)) {
      const stream = iconv.getDecoder(charset);
      return (chunk, isLast) => stream.write(Buffer.from(chunk)) + ((isLast && stream.end()) || '');
    }
    let waiting: Buffer | undefined;
    return (chunk, isLast) => {
      const bytes = waiting ? Buffer.concat([waiting, chunk]) : chunk;
      if (isLast) return decodeWhole(bytes, charset);
      const cut = safeCut(bytes);
      waiting = Buffer.from(bytes.subarray(cut));
      return decodeWhole(bytes.subarray(0, cut), charset);
    };
  }

  return { isKnown, decoder };
}

/** The last place that is between two characters, as well as that can be told without the character set. */
function safeCut(bytes: Buffer): number {
  const earliest = Math.max(0, bytes.length - MAX_WAITING_BYTES);
  // Even ISO-2022-JP starts afresh on each line.
  const lineStart = bytes.lastIndexOf(LF) + 1;
  if (lineStart >= earliest) return lineStart;
  // No character set has a byte below 0x30 inside a longer character.
  for (let at = bytes.length; at > earliest; at--) if (bytes[at - 1] < 0x30) return at;
  // In UTF-8 any byte starts a character but those from 0x80 to 0xbf.
  for (let at = bytes.length - 1; at >= earliest; at--) if ((bytes[at] & 0xc0) !== 0x80) return at;
  return bytes.length;
}
