import { setTimeout as sleep } from 'node:timers/promises';
import type { OpenMessage } from '../backend.ts';
import type { Answer } from '../content/index.ts';
import { ImapError, MessageGone } from '../errors.ts';
import type { View } from './view.ts';

/** Something to do with an open message. It may be run again if it throws `MessageGone`. */
export type Reader<T> = (message: OpenMessage, index: number) => Answer<T>;

/** The pauses before each new try at a message that another program is moving or rewriting. They add up to 5 seconds. */
const PAUSES_MS = [0, 10, 20, 50, 100, 200, 400, 800, 1400, 2000];

/**
 * Opens a message for `read` and closes it afterwards. Gives undefined if the message has gone. It makes a promise only
 * if `read` does, or if the message must be looked for again.
 */
export function readMessage<T>(
  view: View,
  index: number,
  read: Reader<T>,
  pausesMs = PAUSES_MS,
): Answer<T | undefined> {
  let message: OpenMessage | undefined;
  let result: Answer<T>;
  try {
    message = view.isRemoved(index) ? undefined : view.mailbox.openMessage(view.rows.uid(index));
    if (!message) return undefined;
    result = read(message, index);
  } catch (error) {
    result = Promise.reject(error);
  }
  if (!(result instanceof Promise)) {
    message?.close?.();
    return result;
  }
  return result
    .finally(() => message?.close?.())
    .catch(async (error: unknown) => {
      if (!(error instanceof MessageGone)) throw error;
      const [pauseMs, ...rest] = pausesMs;
      if (pauseMs > 0) await sleep(pauseMs);
      await view.refresh();
      if (pauseMs !== undefined || view.isRemoved(index)) return readMessage(view, index, read, rest);
      // To pass over a message that is still listed would let a client take its copy of the mailbox for complete.
      throw new ImapError('another program is changing a message; try again later', 'INUSE');
    });
}
