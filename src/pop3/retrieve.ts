// The reply to RETR and TOP.

import { WireEncoder } from '../message/wire.ts';
import type { Pop3Connection } from './connection.ts';
import { Hangup } from './errors.ts';
import type { MessageContent } from './maildrop.ts';
import { SLICE_BYTES } from './output.ts';
import type { TopCutter } from './top.ts';

/** Gives a promise only if it has to wait: most messages fit the output buffer at once. */
export function sendMessage(
  connection: Pop3Connection,
  status: string,
  content: MessageContent | Promise<MessageContent>,
  cutter?: TopCutter,
): Promise<void> | undefined {
  if (!(content instanceof Uint8Array) || content.length > SLICE_BYTES) {
    return streamMessage(connection, status, content, cutter);
  }
  const encoder = new WireEncoder();
  connection.status(status);
  connection.output.message(encoder, cutter ? cutter.cut(content) : content);
  connection.output.text(encoder.terminator);
  return undefined;
}

async function streamMessage(
  connection: Pop3Connection,
  status: string,
  pending: MessageContent | Promise<MessageContent>,
  cutter: TopCutter | undefined,
): Promise<void> {
  const content = await pending;
  const encoder = new WireEncoder();
  let started = false;
  try {
    for await (const whole of content instanceof Uint8Array ? [content] : content) {
      if (!started) connection.status(status);
      started = true;
      const chunk = cutter ? cutter.cut(whole) : whole;
      for (let offset = 0; offset < chunk.length; offset += SLICE_BYTES) {
        connection.output.message(encoder, chunk.subarray(offset, offset + SLICE_BYTES));
        if (connection.output.isFull) await connection.flush();
      }
      if (cutter?.done) break;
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
