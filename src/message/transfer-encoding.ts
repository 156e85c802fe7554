// Undoes base64 and quoted-printable (RFC 2045 §6), alike wherever the chunks are cut.

/** Give it the chunks of one body in order. The result may share memory with the chunk. */
export type TransferDecoder = (chunk: Buffer, isLast: boolean) => Buffer;

/** Any encoding but the two is taken for none. */
export function transferDecoder(encoding: string | undefined): TransferDecoder {
  if (encoding === 'base64') return base64Decoder();
  if (encoding === 'quoted-printable') return quotedPrintableDecoder();
  return (chunk) => chunk;
}

function base64Decoder(): TransferDecoder {
  let waiting = '';
  return (chunk, isLast) => {
    // Some mailers pad in the middle, and Node would stop there.
    const runs = (waiting + chunk.toString('latin1').replace(/[^A-Za-z\d+/=]+/g, '')).split(/=+/);
    const last = runs.pop() ?? '';
    const whole = isLast ? last.length : last.length - (last.length % 4);
    waiting = last.slice(whole);
    return Buffer.concat([...runs, last.slice(0, whole)].map((run) => Buffer.from(run, 'base64')));
  };
}

const [TAB, LF, CR, SPACE, EQUALS] = [9, 10, 13, 32, 61];
/** The most space that may stand between the `=` and the line end of a soft line break. */
const MAX_PADDING = 100;
const DIGIT_VALUES = Array.from({ length: 256 }, (_, byte) => Number.parseInt(String.fromCharCode(byte), 16));

function quotedPrintableDecoder(): TransferDecoder {
  let waiting: Buffer | undefined;
  return (chunk, isLast) => {
    // This copy is decoded in place.
    const bytes = Buffer.concat(waiting ? [waiting, chunk] : [chunk]);
    const end = bytes.length;
    let length = 0;
    let at = 0;
    for (;;) {
      while (at < end && bytes[at] !== EQUALS) bytes[length++] = bytes[at++];
      if (at === end) break;
      const lineEnd = afterPadding(bytes, at + 1);
      if (!isLast && Math.max(lineEnd, at + 2) >= end) break;
      const escaped = DIGIT_VALUES[bytes[at + 1] ?? 0] * 16 + DIGIT_VALUES[bytes[at + 2] ?? 0];
      if (bytes[lineEnd] === LF) {
        at = lineEnd + 1;
      } else if (Number.isNaN(escaped)) {
        bytes[length++] = bytes[at++];
      } else {
        bytes[length++] = escaped;
        at += 3;
      }
    }
    waiting = bytes.subarray(at);
    return bytes.subarray(0, length);
  };
}

/** Where the LF of a soft line break would be. */
function afterPadding(bytes: Buffer, start: number): number {
  let at = start;
  while (at < start + MAX_PADDING && (bytes[at] === SPACE || bytes[at] === TAB)) at++;
  return bytes[at] === CR ? at + 1 : at;
}
