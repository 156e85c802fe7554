// Strings in replies (RFC 3501 §4.3). Text here is Latin-1: one character for each byte.

const PLAIN = /^[ !#-[\]-~]*$/;
const QUOTABLE = /^[\t -~]*$/;
/** Some clients read a line into a buffer of fixed size, but a literal of any size. */
export const MAX_QUOTED_LENGTH = 1000;

/** Bytes as a quoted string, or as a literal if they need one. No string may hold NUL, so that becomes 0x80. */
export function imapString(bytes: string): string {
  if (bytes.length <= MAX_QUOTED_LENGTH) {
    if (PLAIN.test(bytes)) return `"${bytes}"`;
    if (QUOTABLE.test(bytes)) return `"${bytes.replace(/["\\]/g, '\\$&')}"`;
  }
  // A character above 0xff would be sent as its low byte, which could be NUL.
  return `{${bytes.length}}\r\n${bytes.replace(/[\0\u0100-\uffff]/g, '\x80')}`;
}

export function imapNString(bytes: string | undefined): string {
  return bytes === undefined ? 'NIL' : imapString(bytes);
}
