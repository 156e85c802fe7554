const [LF, CR] = [10, 13];

/** Turns CRLF into LF, which is how MH stores mail, wherever the chunks are cut. A lone CR stays. */
export class LfConverter {
  private heldCr = false;

  /** It reuses `chunk`'s memory for the result. */
  convert(chunk: Buffer): Buffer {
    if (chunk.length === 0) return chunk;
    const input = this.heldCr && chunk[0] !== LF ? Buffer.concat([Buffer.of(CR), chunk]) : chunk;
    this.heldCr = input[input.length - 1] === CR;
    const end = input.length - Number(this.heldCr);
    let length = 0;
    for (let i = 0; i < end; i++) {
      const byte = input[i];
      if (byte !== CR || input[i + 1] !== LF) input[length++] = byte;
    }
    return input.subarray(0, length);
  }

  end(): Buffer {
    return this.heldCr ? Buffer.of(CR) : Buffer.alloc(0);
  }
}
