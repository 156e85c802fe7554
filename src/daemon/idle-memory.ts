// After a busy spell a process would keep its peak size for as long as it idles.
import { releaseMemory } from '../system/memory.ts';

const QUIET_MS = 10_000;
/** Less than this is not worth a collection, so a client that polls costs none. */
const GROWTH_BYTES = 4 * 1024 * 1024;

let timer: NodeJS.Timeout | undefined;
let settledBytes = 0;

/** Memory is given back some seconds after the last call. */
export function noteActivity(): void {
  timer ??= setTimeout(giveBack, QUIET_MS).unref();
  timer.refresh();
}

async function giveBack(): Promise<void> {
  try {
    if (process.memoryUsage.rss() < settledBytes + GROWTH_BYTES) return;
    await releaseMemory();
    settledBytes = process.memoryUsage.rss();
  } catch {
    // Node reads its size from /proc, and there was no free descriptor.
  }
}
