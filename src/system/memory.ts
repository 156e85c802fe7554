// V8 collects when it runs short, which an idle or streaming process seldom does. Fronts and workers run with
// --expose-gc and ask for it themselves.

import { ifPossible } from './errors.ts';
import { declare } from './libc.ts';

const mallocTrim = declare('int malloc_trim(size_t)');
let collect = globalThis.gc as ((options?: { type: 'minor' }) => void) | undefined;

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
export function releaseMemory(): void {
  if (!collect) {
    // The supervisor is started by people, with no flags of ours.
    process.getBuiltinModule('v8').setFlagsFromString('--expose-gc');
    collect = process.getBuiltinModule('vm').runInNewContext('gc');
  }
  collect?.();
  // Only glibc has it.
  ifPossible(() => mallocTrim(0));
}
