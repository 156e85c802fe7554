import type { Duplex } from 'node:stream';
import { closeStream } from '../sasl/close-stream.ts';
import { IdleTimer } from '../sasl/idle-timer.ts';
import { Hangup, ImapError } from './errors.ts';
import { Input } from './input.ts';
import { Output } from './output.ts';

export interface ConnectionOptions {
  /** How long the client may neither send nor read while we wait for it. 0 is no limit. The default is 30 minutes. */
  timeoutMs?: number;
  /** Gives a number that changes while the client reads and is 0 when it has all, so that a slow one is not idle. */
  readProgress?: (stream: Duplex) => number;
  /** How often a long command tells the client that it is still at work. The default is 10 seconds. */
  progressMs?: number;
  /** Ends the session, with its reason if that is a string. A change under way is finished and answered first. */
  signal?: AbortSignal;
  /** Bytes that were read from the stream before, as `detach` gives them. */
  pending?: Uint8Array;
  /** Gets the name of each command, and each status line. It gets no secret and no mail. */
  trace?: (line: string) => void;
  /** Gets each piece of a literal from the client, so that a process can free them sooner than V8 would. */
  onBuffer?: (buffer: Uint8Array) => void;
  /** Gets each error that is no `ImapError`. */
  onError?: (error: unknown) => void;
}

export type Status = 'OK' | 'NO' | 'BAD' | 'BYE';

const TIMEOUT_MS = 30 * 60_000;
/** How long one session may keep the process before the others get a turn. */
const TURN_MS = 10;
const MAX_REPLY_TEXT = 480;

/** One client's stream: lines and literals in, responses out under backpressure, and the timeout. */
export class ImapConnection {
  readonly options: ConnectionOptions;
  readonly output: Output = new Output();
  private stream: Duplex;
  private input: Input;
  private writes = 0;
  private expired = false;
  private turnEnds = performance.now() + TURN_MS;
  private scheduledSend: NodeJS.Immediate | undefined;
  private waiter: (() => void) | undefined;
  private readonly timer: IdleTimer | undefined;

  constructor(stream: Duplex, options: ConnectionOptions = {}) {
    this.options = options;
    this.stream = stream;
    this.input = this.attach(stream, options.pending);
    const { timeoutMs = TIMEOUT_MS, readProgress, signal } = options;
    const progress = readProgress && (() => readProgress(this.stream));
    this.timer = timeoutMs > 0 ? new IdleTimer(timeoutMs, progress, this.onTimeout) : undefined;
    signal?.addEventListener('abort', this.wake);
  }

  private attach(stream: Duplex, pending?: Uint8Array): Input {
    // An error destroys the stream, and the wait that is woken finds it so.
    stream.on('error', this.wake).on('close', this.wake);
    return new Input(stream, this.onInput, pending);
  }

  /** Ends a `waitForInput` early. */
  readonly wake = (): void => {
    const { waiter } = this;
    this.waiter = undefined;
    waiter?.();
  };

  private readonly onInput = (): void => {
    this.timer?.refresh();
    this.wake();
  };

  private readonly onWritten = (): void => {
    this.writes--;
    this.timer?.refresh();
    this.wake();
  };

  private readonly onTimeout = (): void => {
    // Time that we spend ourselves is not held against the client.
    this.expired = this.waiter !== undefined;
    if (this.expired) this.wake();
    else this.timer?.refresh();
  };

  private throwIfOver(): void {
    if (this.stream.destroyed) throw new Hangup('connection lost');
    if (this.expired) throw new Hangup('timeout', new ImapError('timed out waiting for you'));
    const { signal } = this.options;
    if (!signal?.aborted) return;
    const reason = typeof signal.reason === 'string' ? signal.reason : 'server stopping';
    throw new Hangup(reason, new ImapError(reason, 'UNAVAILABLE'));
  }

  private async change(): Promise<void> {
    await new Promise<void>((resolve) => {
      this.waiter = resolve;
    });
    this.turnEnds = performance.now() + TURN_MS;
  }

  /** Whether the client has sent more than was taken. */
  get hasInput(): boolean {
    return !this.input.isEmpty;
  }

  /** The next line, if it has come. */
  takeLine(maxBytes: number): string | undefined {
    this.throwIfOver();
    return this.input.takeLine(maxBytes);
  }

  /** Sends the responses so far, and waits until there may be more input. Call it only after a take gave nothing. */
  waitForInput(): Promise<void> {
    this.send();
    if (this.input.ended) throw new Hangup('closed by client');
    return this.change();
  }

  async readLine(maxBytes: number): Promise<string> {
    for (;;) {
      const line = this.takeLine(maxBytes);
      if (line !== undefined) return line;
      await this.waitForInput();
    }
  }

  /** From 1 to `maxBytes` bytes. */
  async readBytes(maxBytes: number): Promise<Buffer> {
    for (;;) {
      this.throwIfOver();
      const bytes = this.input.takeBytes(maxBytes);
      if (bytes !== undefined) {
        this.options.onBuffer?.(bytes);
        return bytes;
      }
      await this.waitForInput();
    }
  }

  private readonly send = (): void => {
    clearImmediate(this.scheduledSend);
    this.scheduledSend = undefined;
    if (this.output.isEmpty) return;
    this.writes++;
    this.output.writeTo(this.stream, this.onWritten);
  };

  /** Sends the responses so far as soon as the session waits for anything. Pipelined commands thus share a write. */
  sendSoon(): void {
    this.scheduledSend ??= setImmediate(this.send);
  }

  private async drained(): Promise<void> {
    while (this.writes > 0) {
      this.throwIfOver();
      await this.change();
    }
  }

  /** Whether to call `pause` before more work: much output is waiting, or this session has had its turn. */
  get mustPause(): boolean {
    return this.output.isFull || this.stream.writableNeedDrain || performance.now() > this.turnEnds;
  }

  /** Sends the responses so far, waits until the client's side has room for more, and lets other sessions run. */
  async pause(): Promise<void> {
    this.send();
    await this.drained();
    await new Promise(setImmediate);
    this.throwIfOver();
    this.turnEnds = performance.now() + TURN_MS;
  }

  /** Waits for work that writes only whole responses, and meanwhile keeps the client from giving up. */
  async withProgress<T>(work: Promise<T>): Promise<T> {
    const timer = setInterval(() => {
      this.status('*', 'OK', 'still working');
      this.send();
    }, this.options.progressMs ?? 10_000);
    try {
      return await work;
    } finally {
      clearInterval(timer);
    }
  }

  /** Queues one response, which is in Latin-1 and ready for the wire but for its `* ` and line end. */
  untagged(response: string): void {
    this.output.text(`* ${response}\r\n`);
  }

  /** Queues a request for more of the command. Android's mail app needs the space even when no text follows. */
  continuation(text: string): void {
    this.output.text(`+ ${text}\r\n`);
  }

  /** Queues one status line. Whatever the text holds, it stays one line of ASCII that is not taken for a code. */
  status(tag: string, status: Status, text: string, code?: string): void {
    const clean = text
      .slice(0, MAX_REPLY_TEXT)
      .replace(/[^ -~]/g, (char) => (char < ' ' ? ' ' : '?'))
      .replace(/^ *\[/, '(')
      // Some clients look for a literal at the end of any line.
      .replace(/\}$/, '}.');
    const line = `${tag} ${status} ${code ? `[${code}] ` : ''}${clean || 'failed'}`;
    this.options.trace?.(`S: ${line.slice(0, MAX_REPLY_TEXT)}`);
    this.output.text(`${line}\r\n`);
  }

  /** What the client may be told of an error. An unexpected one goes to `onError`. */
  explain(error: unknown): ImapError {
    if (error instanceof ImapError) return error;
    this.options.onError?.(error);
    return new ImapError('internal error; try again later', 'UNAVAILABLE');
  }

  /** Goes on over the stream that `upgrade` makes of this one. */
  async upgrade(upgrade: (stream: Duplex) => Duplex): Promise<void> {
    // RFC 3501 §6.2.1: whatever was sent behind STARTTLS came in the clear, and is dropped.
    this.input.release();
    this.send();
    await this.drained();
    this.stream = upgrade(this.stream);
    this.input = this.attach(this.stream);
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
    return this.input.release();
  }

  /** Sends what is queued and closes. Given the error that ended the session, it tells the client first. */
  close(cause?: unknown): void {
    const { stream } = this;
    this.stop();
    const farewell = cause instanceof Hangup ? cause.farewell : cause === undefined ? undefined : this.explain(cause);
    if (farewell) this.status('*', 'BYE', farewell.message, farewell.code);
    if (stream.destroyed) return;
    this.send();
    const { timeoutMs, readProgress } = this.options;
    closeStream(stream, cause === undefined || this.input.ended, { timeoutMs: timeoutMs || TIMEOUT_MS, readProgress });
  }
}
