// V8 collects when it runs short, which an idle or streaming process seldom does. So we ask for it ourselves. Fronts and
// workers run with --expose-gc.

import { ifPossible } from './errors.ts';
import { declare } from './libc.ts';

const mallocTrim = declare('int malloc_trim(size_t)');
const collect = globalThis.gc as ((options?: { type: 'minor' }) => void) | undefined;

const COLLECT_EVERY_BYTES = 2 * 1024 * 1024;
let passed = 0;

/** Tell it of each buffer that a socket gave and that is done with. V8 alone lets 32 MB or more of them pile up. */
export function noteSpentBuffer(buffer: Uint8Array): void {
  passed += buffer.length;
  if (passed < COLLECT_EVERY_BYTES) return;
  passed = 0;
  collect?.({ type: 'minor' });
}

/** Gives unused memory back to the system. It takes some milliseconds, so it is for a process that is idle. */
export async function releaseMemory(): Promise<void> {
  if (process.features.inspector) {
    // Unlike gc(), this also compacts and shrinks the heap. The session is within the process, and opens no port.
    const session = new (process.getBuiltinModule('inspector/promises').Session)();
    session.connect();
    await session.post('HeapProfiler.collectGarbage');
    // The answer comes from within the session, which must first be left.
    await new Promise(setImmediate);
    session.disconnect();
  } else {
    collect?.();
  }
  // Only glibc has it.
  ifPossible(() => mallocTrim(0));
}
