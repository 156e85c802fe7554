// Work that the server waits for only while it shows signs of life.
import { deferred } from '../../system/deferred.ts';

export interface Job<T> {
  /** The result, whenever it comes. */
  done: Promise<T>;
  /** The result, or undefined if the work fell silent first. It then goes on. */
  inTime: Promise<T | undefined>;
}

/** `work` calls `alive` to start the silence anew. A timeout of 0 waits forever. */
export function startJob<T>(timeoutSeconds: number, work: (alive: () => void) => Promise<T>): Job<T> {
  const silence = deferred<undefined>();
  let timer = timeoutSeconds > 0 ? setTimeout(() => silence.resolve(undefined), timeoutSeconds * 1000) : undefined;
  const done = work(() => timer?.refresh());
  const inTime = Promise.race([done, silence.promise]).finally(() => {
    clearTimeout(timer);
    timer = undefined;
  });
  return { done, inTime };
}
