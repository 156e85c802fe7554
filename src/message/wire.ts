// A stored message as POP3 sends it: CRLF line ends, a second dot before a leading one, and a final line end.
const [LF, CR, DOT] = [10, 13, 46];

/** Counts the octets that RETR sends for a message, before dot-stuffing. Feed it the message in any chunks. */
export class SizeCounter {
  private octets = 0;
  private last = LF;

  add(chunk: Uint8Array): this {
    if (chunk.length === 0) return this;
    // Buffer's indexOf is memchr; Uint8Array's is a loop.
    const bytes = Buffer.isBuffer(chunk) ? chunk : Buffer.from(chunk.buffer, chunk.byteOffset, chunk.length);
    this.octets += bytes.length;
    for (let at = bytes.indexOf(LF); at !== -1; at = bytes.indexOf(LF, at + 1)) {
      if ((at === 0 ? this.last : bytes[at - 1]) !== CR) this.octets++;
    }
    this.last = bytes[bytes.length - 1];
    return this;
  }

  get size(): number {
    return this.octets + (this.last === LF ? 0 : 2);
  }
}

export function messageSize(message: Uint8Array): number {
  return new SizeCounter().add(message).size;
}

/**
 * Not 0 if one of the four bytes is an LF, and then its lowest bit is in the first that is. The XOR turns an LF into a
 * zero byte, and only a zero byte gains its top bit when 1 is taken from each.
 */
function markLf(word: number): number {
  const bytes = word ^ 0x0a0a0a0a;
  return ((bytes - 0x01010101) | 0) & ~bytes & 0x80808080;
}

const bytesBeforeMark = (marks: number): number => (31 - Math.clz32(marks & -marks)) >> 3;

export class WireEncoder {
  private last = LF;
  private readonly stuffsDots: boolean;

  /** IMAP sends the length of a message first, so it needs no second dots. */
  constructor({ stuffDots = true } = {}) {
    this.stuffsDots = stuffDots;
  }

  /** Writes `chunk` at `offset`, and gives the new offset. It needs room for twice the chunk. */
  encode(chunk: Uint8Array, target: DataView, offset: number): number {
    const { length } = chunk;
    const source = new DataView(chunk.buffer, chunk.byteOffset, length);
    let at = offset;
    let previous = this.last;
    for (let i = 0; i < length; ) {
      // RFC 1939 §3: a line that starts with a dot gets a second one.
      if (previous === LF && chunk[i] === DOT && this.stuffsDots) target.setUint8(at++, DOT);

      // The line up to its LF, four bytes at a time, which is where a download spends its time.
      const start = i;
      let marks = 0;
      for (; i + 4 <= length; i += 4, at += 4) {
        const word = source.getInt32(i, true);
        target.setInt32(at, word, true);
        marks = markLf(word);
        if (marks !== 0) break;
      }
      if (marks !== 0) {
        const rest = bytesBeforeMark(marks);
        i += rest;
        at += rest;
      } else {
        while (i < length && chunk[i] !== LF) target.setUint8(at++, chunk[i++]);
      }
      if (i > start) previous = chunk[i - 1];
      if (i === length) break;

      if (previous !== CR) target.setUint8(at++, CR);
      target.setUint8(at++, LF);
      previous = LF;
      i++;
    }
    this.last = previous;
    return at;
  }

  get terminator(): string {
    return this.last === LF ? '.\r\n' : '\r\n.\r\n';
  }
}
