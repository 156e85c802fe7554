// Work on one message that is done at once if the message is small, and shares the event loop if it is large.
import { Pace } from '../../system/pace.ts';
import type { Answer, StoredMessage } from './types.ts';

/** Work that yields wherever other work may run. */
export type Steps<T> = Generator<void, T, void>;

const MAX_BYTES_AT_ONCE = 1024 * 1024;

export function runSteps<T>(message: StoredMessage, steps: Steps<T>): Answer<T> {
  return message.length > MAX_BYTES_AT_ONCE ? runPaced(steps) : runAtOnce(steps);
}

export function runAtOnce<T>(steps: Steps<T>): T {
  for (;;) {
    const step = steps.next();
    if (step.done) return step.value;
  }
}

async function runPaced<T>(steps: Steps<T>): Promise<T> {
  const pace = new Pace();
  for (;;) {
    const step = steps.next();
    if (step.done) return step.value;
    if (pace.isDue) await pace.rest();
  }
}
