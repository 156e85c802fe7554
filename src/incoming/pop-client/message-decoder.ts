const [LF, CR, DOT] = [10, 13, 46];

type State = 'line-start' | 'text' | 'cr' | 'dot' | 'dot-cr';

/** RFC 1939 §3: undoes the dot-stuffing of a multi-line reply, finds its end, and turns CRLF into LF. */
export class MessageDecoder {
  private state: State = 'line-start';
  private output = Buffer.alloc(0);

  /** `text` is valid until the next call. `rest` is what follows the reply, and is undefined until that has ended. */
  push(chunk: Buffer): { text: Buffer; rest: Buffer | undefined } {
    if (this.output.length <= chunk.length) this.output = Buffer.allocUnsafe(chunk.length + 1);
    const { output } = this;
    let { state } = this;
    let length = 0;
    for (let i = 0; i < chunk.length; i++) {
      const byte = chunk[i];
      if (state === 'text' && byte !== CR) {
        output[length++] = byte;
      } else if (state === 'dot-cr' && byte === LF) {
        this.state = 'line-start';
        return { text: output.subarray(0, length), rest: chunk.subarray(i + 1) };
      } else if (state === 'cr' && byte === LF) {
        output[length++] = LF;
        state = 'line-start';
      } else if (state === 'line-start' && byte === DOT) {
        state = 'dot';
      } else {
        if (state === 'cr' || state === 'dot-cr') output[length++] = CR;
        if (byte !== CR) output[length++] = byte;
        state = byte !== CR ? 'text' : state === 'dot' ? 'dot-cr' : 'cr';
      }
    }
    this.state = state;
    return { text: output.subarray(0, length), rest: undefined };
  }
}
