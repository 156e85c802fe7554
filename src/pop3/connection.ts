import type { Duplex } from 'node:stream';
import { Connection, type ConnectionOptions, type Dialect, replyText } from '../protocol/connection.ts';
import type { Refusal } from '../protocol/errors.ts';
import { MAX_LINE_BYTES } from '../protocol/limits.ts';
import { Pop3Error, type ResponseCode } from './errors.ts';
import { Output } from './output.ts';

const POP3: Dialect<ResponseCode> = { Refusal: Pop3Error, codes: { tryLater: 'SYS/TEMP' }, defaultTimeoutMs: 600_000 };
const BLOCK_BYTES = 256 * 1024;

/** A connection with POP3's commands and replies. */
export class Pop3Connection extends Connection<ResponseCode> {
  readonly output: Output = new Output();

  constructor(stream: Duplex, options: ConnectionOptions = {}) {
    super(POP3, stream, options);
  }

  /** The next line, read as UTF-8, if it has come already and there is room for a reply. */
  override takeLine(): string | undefined {
    const line = this.output.isFull ? undefined : super.takeLine(MAX_LINE_BYTES);
    // Nearly every line is ASCII, and to decode those too would slow a download of small messages by a tenth.
    return line && /[^ -~]/.test(line) ? Buffer.from(line, 'latin1').toString() : line;
  }

  /** Sends the replies so far, and waits for the next line. */
  async readLine(): Promise<string> {
    if (this.output.isFull) await this.flush();
    for (;;) {
      const line = this.takeLine();
      if (line !== undefined) return line;
      await this.waitForInput();
      await this.drain();
    }
  }

  /** Sends the replies so far, and waits until the client's side has room for more. */
  async flush(): Promise<void> {
    this.throwIfOver();
    await this.drain();
    // A fast client never makes us wait, and other connections must get their turn.
    await new Promise(setImmediate);
  }

  /** Sends bytes that are ready for the wire, without copying them. */
  async sendBlock(block: Buffer): Promise<void> {
    this.send();
    for (let offset = 0; offset < block.length; offset += BLOCK_BYTES) {
      this.stream.write(block.subarray(offset, offset + BLOCK_BYTES), this.startWrite());
      await this.drain();
    }
  }

  /** Queues one status line. Whatever the text holds, it stays one line of ASCII. */
  status(line: string): void {
    const clean = replyText(line);
    this.options.trace?.(`S: ${clean}`);
    this.output.text(`${clean}\r\n`);
  }

  /** Queues the `-ERR` for any error. */
  refuse(error: unknown): void {
    const { code, message } = this.explain(error);
    this.status(`-ERR ${code ? `[${code}] ` : ''}${message}`);
  }

  protected sayFarewell(farewell: Refusal): void {
    this.refuse(farewell);
  }
}
