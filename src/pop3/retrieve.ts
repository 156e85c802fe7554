// The reply to RETR and TOP.

import { WireEncoder } from '../message/wire.ts';
import type { Pop3Connection } from './connection.ts';
import { Hangup } from './errors.ts';
import type { MessageContent } from './maildrop.ts';
import { SLICE_BYTES } from './output.ts';
import type { TopCutter } from './top.ts';

/** A message of one slice that is given at once is encoded before any wait, since its buffer may be reused. */
export async function sendMessage(
  connection: Pop3Connection,
  status: string,
  pending: MessageContent | Promise<MessageContent>,
  cutter?: TopCutter,
): Promise<void> {
  const content = pending instanceof Uint8Array ? pending : await pending;
  const encoder = new WireEncoder();
  let started = false;
  async function send(whole: Uint8Array): Promise<void> {
    if (!started) connection.status(status);
    started = true;
    const chunk = cutter ? cutter.cut(whole) : whole;
    for (let offset = 0; offset < chunk.length; offset += SLICE_BYTES) {
      connection.output.message(encoder, chunk.subarray(offset, offset + SLICE_BYTES));
      if (connection.output.isFull) await connection.flush();
    }
  }
  try {
    if (content instanceof Uint8Array) await send(content);
    else {
      for await (const chunk of content) {
        await send(chunk);
        if (cutter?.done) break;
      }
    }
  } catch (error) {
    if (!started) throw error;
    // Past the +OK, an -ERR would read as a line of the message. The missing final dot tells the client.
    if (error instanceof Hangup) throw new Hangup(error.message);
    connection.options.onError?.(error);
    throw new Hangup('a message could not be read to its end');
  }
  if (!started) connection.status(status);
  connection.output.text(encoder.terminator);
}
