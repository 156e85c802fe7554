// The front's end of the channel to a worker.
import type net from 'node:net';
import type { Grant } from '../daemon/front/gate.ts';
import type { Ending } from '../daemon/messages.ts';
import { isPlainAddress } from '../send/envelope.ts';
import { socketPair, streamOver } from '../system/sockets.ts';
import { type Reply, type Request, readFrames, writeFrame } from './channel.ts';

const LOST: Reply = { code: 421, text: '4.3.0 the connection to your mail was lost; try again' };

export class WorkerChannel {
  readonly ended: Promise<Ending>;
  private readonly socket: net.Socket;
  private waiting: ((reply: Reply) => void) | undefined;
  private anyPlain: Reply | undefined;

  constructor(grant: Grant) {
    const [ours, theirs] = socketPair('stream');
    this.socket = streamOver(ours).on('error', () => {});
    this.ended = grant.attach(theirs, { pending: '' });
    void this.readReplies();
  }

  private async readReplies(): Promise<void> {
    try {
      for await (const frame of readFrames<Partial<Reply> | null>(this.socket)) {
        // The worker runs as a user, and the front serves everybody.
        const { code, text, forAnyPlain } = frame as Partial<Reply>;
        if (!Number.isInteger(code) || typeof text !== 'string' || !this.waiting) break;
        const reply = { code: code as number, text };
        if (forAnyPlain) this.anyPlain = reply;
        this.answer(reply);
      }
    } catch {
      // The same as an end: whoever waits is told below.
    }
    this.socket.destroy();
    this.answer(LOST);
  }

  private answer(reply: Reply): void {
    const { waiting } = this;
    this.waiting = undefined;
    waiting?.(reply);
  }

  /** An answer that needs no wait lets the replies to a pipelined MAIL, RCPT and DATA leave together. */
  knownAnswer(address: string): Reply | undefined {
    return isPlainAddress(address) && !this.socket.destroyed ? this.anyPlain : undefined;
  }

  ask(request: Request): Promise<Reply> {
    if (this.socket.destroyed) return Promise.resolve(LOST);
    writeFrame(this.socket, request);
    return new Promise((resolve) => {
      this.waiting = resolve;
    });
  }

  /** Gives a promise when the worker must catch up first. */
  tell(content: Request | Buffer): Promise<void> | undefined {
    const { socket } = this;
    if (socket.destroyed || writeFrame(socket, content)) return undefined;
    return new Promise((resolve) => {
      const done = (): void => {
        socket.off('drain', done).off('close', done);
        resolve();
      };
      socket.on('drain', done).on('close', done);
    });
  }

  /** A commit that was asked for still takes place. */
  close(): void {
    this.socket.destroySoon();
  }
}
