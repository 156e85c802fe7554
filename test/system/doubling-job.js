// A job for shared-job.test.js. The first thread dawdles until the second has begun `waitsFor` batches.
import { setTimeout as sleep } from 'node:timers/promises';
import { threadId, workerData } from 'node:worker_threads';

const isSecond = workerData?.begun !== undefined;

export async function double({ begun, isOver, waitsFor = 0, fault, failsFrom = Infinity }, number) {
  if (isSecond) Atomics.add(begun, 0, 1);
  else if (Atomics.load(begun, 0) < waitsFor) await sleep(10);
  if (isSecond && fault === 'throws') throw new Error('only here');
  if (isSecond && fault === 'stalls') while (Atomics.load(isOver, 0) === 0) await sleep(10);
  if (number >= failsFrom) throw Object.assign(new Error(`batch ${number}`), { code: 'EIO' });
  return { value: number * 2, thread: threadId };
}
