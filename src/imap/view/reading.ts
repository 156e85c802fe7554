import type { OpenMessage } from '../backend.ts';
import type { Answer } from '../content/index.ts';
import { MessageGone } from '../errors.ts';
import type { View } from './view.ts';

/** Something to do with an open message. It may be run a second time if it throws `MessageGone`. */
export type Reader<T> = (message: OpenMessage, index: number) => Answer<T>;

/**
 * Opens a message for `read` and closes it afterwards. Gives undefined if the message has gone. It makes a promise only
 * if `read` does, or if the message must be looked for again.
 */
export function readMessage<T>(view: View, index: number, read: Reader<T>, retry = true): Answer<T | undefined> {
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
      await view.refresh();
      if (retry || view.isRemoved(index)) return readMessage(view, index, read, false);
      // To pass over a message that is still listed would let a client take its copy of the mailbox for complete.
      throw error;
    });
}
