import net from 'node:net';
import type { Duplex } from 'node:stream';
import { closeStream } from '../sasl/close-stream.ts';
import { IdleTimer } from '../sasl/idle-timer.ts';
import { Hangup, Pop3Error } from './errors.ts';
import { LineReader } from './line-reader.ts';
import { Output } from './output.ts';

export interface ConnectionOptions {
  /** How long the client may neither send nor read while we wait for it. 0 is no limit. The default is 10 minutes. */
  timeoutMs?: number;
  /**
   * Gives a number that changes while the client reads and is 0 when it has all, such as the count of bytes in the
   * kernel's send buffer. That buffer can take minutes to empty, and without this a slow client seems idle meanwhile.
   */
  readProgress?: (stream: Duplex) => number;
  /** Ends the session, with its reason if that is a string. A commit under way is finished and answered first. */
  signal?: AbortSignal;
  /** Bytes that were read from the stream before, as `detach` gives them. */
  pending?: Uint8Array;
  /** Gets each command and status line, without any secret. */
  trace?: (line: string) => void;
  /** Gets each error that is no `Pop3Error`. */
  onError?: (error: unknown) => void;
}

const BLOCK_BYTES = 256 * 1024;
const MAX_REPLY_TEXT = 480;

/** One client's stream: lines in, replies out under backpressure, and the timeout. */
export class Pop3Connection {
  readonly options: ConnectionOptions;
  readonly output: Output = new Output();
  private stream: Duplex;
  private reader: LineReader;
  private writes = 0;
  private expired = false;
  private waiter: (() => void) | undefined;
  private readonly timer: IdleTimer | undefined;

  constructor(stream: Duplex, options: ConnectionOptions = {}) {
    this.options = options;
    this.stream = stream;
    this.reader = this.attach(stream, options.pending);
    const { timeoutMs = 600_000, signal, readProgress } = options;
    const progress = readProgress && (() => readProgress(this.stream));
    this.timer = timeoutMs > 0 ? new IdleTimer(timeoutMs, progress, this.onTimeout) : undefined;
    signal?.addEventListener('abort', this.wake);
  }

  private attach(stream: Duplex, pending?: Uint8Array): LineReader {
    // An error destroys the stream, and the wait that is woken finds it so.
    stream.on('error', this.wake).on('close', this.wake);
    return new LineReader(stream, this.wake, pending);
  }

  private readonly wake = (): void => {
    const { waiter } = this;
    this.waiter = undefined;
    waiter?.();
  };

  private readonly onTimeout = (): void => {
    // Time that we spend ourselves is not held against the client.
    this.expired = this.waiter !== undefined;
    this.wake();
  };

  private throwIfOver(): void {
    if (this.stream.destroyed) throw new Hangup('connection lost');
    if (this.expired) throw new Hangup('timeout', new Pop3Error('timed out waiting for you'));
    const { signal } = this.options;
    if (!signal?.aborted) return;
    const reason = typeof signal.reason === 'string' ? signal.reason : 'server stopping';
    throw new Hangup(reason, new Pop3Error(reason, 'SYS/TEMP'));
  }

  private change(): Promise<void> {
    return new Promise((resolve) => {
      this.waiter = resolve;
    });
  }

  /** The next line if it has come already, and there is room for a reply. */
  takeLine(): string | undefined {
    this.throwIfOver();
    return this.output.isFull ? undefined : this.reader.take();
  }

  /** Sends the replies so far, and waits for the next line. */
  async readLine(): Promise<string> {
    if (this.output.isFull) await this.flush();
    for (let line = this.takeLine(); ; line = this.takeLine()) {
      if (line !== undefined) return line;
      this.send();
      if (this.reader.ended) throw new Hangup('closed by client');
      this.timer?.refresh();
      await this.change();
      await this.drained();
    }
  }

  private readonly onWritten = (): void => {
    this.writes--;
    this.timer?.refresh();
    this.wake();
  };

  private send(): void {
    if (this.output.isEmpty) return;
    this.writes++;
    // A socket is done with a buffer when it calls back. Another kind of stream may keep it.
    this.output.writeTo(this.stream, this.stream instanceof net.Socket, this.onWritten);
  }

  private async drained(): Promise<void> {
    if (this.writes > 0) this.timer?.refresh();
    while (this.writes > 0) {
      this.throwIfOver();
      await this.change();
    }
  }

  /** Sends the replies so far, and waits until the client's side has room for more. */
  async flush(): Promise<void> {
    this.throwIfOver();
    this.send();
    await this.drained();
    // A fast client never makes us wait, and other connections must get their turn.
    await new Promise(setImmediate);
  }

  /** Sends bytes that are ready for the wire, without copying them. */
  async sendBlock(block: Buffer): Promise<void> {
    this.send();
    for (let offset = 0; offset < block.length; offset += BLOCK_BYTES) {
      this.writes++;
      this.stream.write(block.subarray(offset, offset + BLOCK_BYTES), this.onWritten);
      await this.drained();
    }
  }

  /** Queues one status line. Whatever the text holds, it stays one line of ASCII. */
  status(line: string): void {
    const clean = line.slice(0, MAX_REPLY_TEXT).replace(/[^ -~]/g, (char) => (char < ' ' ? ' ' : '?'));
    this.options.trace?.(`S: ${clean}`);
    this.output.text(`${clean}\r\n`);
  }

  /** Queues the `-ERR` for any error. */
  refuse(error: unknown): void {
    if (error instanceof Pop3Error) {
      this.status(`-ERR ${error.code ? `[${error.code}] ` : ''}${error.message}`);
    } else {
      this.options.onError?.(error);
      this.status('-ERR [SYS/TEMP] internal error; try again later');
    }
  }

  /** Goes on over the stream that `upgrade` makes of this one. */
  async upgrade(upgrade: (stream: Duplex) => Duplex): Promise<void> {
    // RFC 2595 §4: whatever was sent behind STLS came in the clear, and is dropped.
    this.reader.release();
    this.send();
    await this.drained();
    this.stream = upgrade(this.stream);
    this.reader = this.attach(this.stream);
  }

  /**
   * Gives up the stream, for another process or connection to go on with, and the bytes read from it and not yet
   * used. The stream is paused, but to hand its descriptor on, do that before the event loop runs again.
   */
  async detach(): Promise<{ stream: Duplex; pending: Buffer }> {
    this.send();
    await this.drained();
    if (this.stream.destroyed) throw new Hangup('connection lost');
    return { stream: this.stream, pending: this.stop() };
  }

  private stop(): Buffer {
    this.timer?.stop();
    this.options.signal?.removeEventListener('abort', this.wake);
    return this.reader.release();
  }

  /** Sends what is queued and closes. Given the error that ended the session, it tells the client first. */
  close(cause?: unknown): void {
    const { stream } = this;
    this.stop();
    if (cause instanceof Hangup) {
      if (cause.farewell) this.refuse(cause.farewell);
    } else if (cause !== undefined) {
      this.refuse(cause);
    }
    if (stream.destroyed) return;
    this.send();
    closeStream(stream, cause === undefined || this.reader.ended, this.options);
  }
}
