// Shares a long job between this thread and a second one. This thread does any batch that has not come back from
// the other when it is due. So results and errors are those of one thread, whatever becomes of the second.
import os from 'node:os';
import { setImmediate as nextTurn } from 'node:timers/promises';
import type { Worker } from 'node:worker_threads';

/** Work in batches, which may be done in any order, and twice at once. Its values must survive `structuredClone`. */
export type Job<Setup, Batch, Result> = (setup: Setup, batch: Batch) => Promise<Result>;

/** With fewer, the job is over before a thread has started. A batch should take a few milliseconds. */
const MIN_BATCHES = 32;
/** Enough that the second thread does not run dry while this one does a batch. */
const MAX_SENT = 4;
/** How many results may be kept for a reader that is slow. */
const MAX_AHEAD = 32;
/** V8 would let a busy thread's young generation grow to 48 MB. */
const resourceLimits = { maxYoungGenerationSizeMb: 4 };

/** Yields the results in order. `threadFile` is the second thread's program, which must serve the same job. */
export async function* shareJob<Setup, Batch, Result>(
  job: Job<Setup, Batch, Result>,
  setup: Setup,
  batches: readonly Batch[],
  threadFile: string | undefined,
): AsyncGenerator<Result> {
  const isWorthIt = threadFile !== undefined && batches.length >= MIN_BATCHES && os.availableParallelism() > 1;
  const thread = isWorthIt ? await startThread(threadFile, setup) : undefined;
  const ended = thread && new Promise((resolve) => thread.on('exit', resolve));
  const results = new Map<number, Result | Promise<Result>>();
  /** How many more batches the second thread may be sent. */
  let room = 0;
  thread?.on('message', (message: 'ready' | { index: number; result: Result }) => {
    room += message === 'ready' ? MAX_SENT : 1;
    if (message !== 'ready') results.set(message.index, message.result);
  });
  try {
    for (let due = 0, next = 0; due < batches.length; due++) {
      const limit = Math.min(batches.length, due + MAX_AHEAD);
      while (!results.has(due)) {
        const own = next < limit ? next++ : due;
        for (; room > 0 && next < limit; room--, next++) thread?.postMessage({ index: next, batch: batches[next] });
        const result = job(setup, batches[own]);
        results.set(own, result);
        // An error is thrown when its batch is due.
        await result.catch(() => {});
        await nextTurn();
      }
      yield results.get(due) as Result;
      results.delete(due);
    }
  } finally {
    // Node can abort the whole process if a thread is terminated while it loads a module.
    thread?.postMessage('stop');
    await ended;
  }
}

async function startThread(file: string, setup: unknown): Promise<Worker | undefined> {
  const { Worker } = await import('node:worker_threads');
  try {
    return new Worker(file, { workerData: setup, resourceLimits, execArgv: [] }).on('error', () => {});
  } catch {
    // The user may have no more threads or descriptors.
    return undefined;
  }
}

/** The second thread's side: does the job's batches. An error ends the thread. */
export async function serveJob(job: Job<never, never, unknown>): Promise<void> {
  const { parentPort, workerData } = await import('node:worker_threads');
  // What libraries do at the end of the program must not be done at the end of this thread.
  process.removeAllListeners('exit');
  parentPort?.on('message', async (message) => {
    if (message === 'stop') parentPort.close();
    else
      parentPort.postMessage({ index: message.index, result: await job(workerData as never, message.batch as never) });
  });
  parentPort?.postMessage('ready');
}

/** Cuts a list into batches. */
export function inBatches<T>(items: readonly T[], size: number): T[][] {
  return Array.from({ length: Math.ceil(items.length / size) }, (_, at) => items.slice(at * size, (at + 1) * size));
}
