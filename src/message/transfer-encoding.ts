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

const ESCAPE = /=(?:([\da-f]{2})|[ \t]{0,100}\r?\n)/gi;
const UNFINISHED_ESCAPE = /^=(?:[\da-f]|[ \t]{0,100}\r?)$/i;

function quotedPrintableDecoder(): TransferDecoder {
  let waiting = '';
  return (chunk, isLast) => {
    const text = waiting + chunk.toString('latin1');
    const tail = text.slice(Math.max(0, text.lastIndexOf('=')));
    waiting = !isLast && UNFINISHED_ESCAPE.test(tail) ? tail : '';
    const decoded = text
      .slice(0, text.length - waiting.length)
      .replace(ESCAPE, (_escape, hex?: string) => (hex ? String.fromCharCode(Number.parseInt(hex, 16)) : ''));
    return Buffer.from(decoded, 'latin1');
  };
}
