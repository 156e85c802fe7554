import { once } from 'node:events';
import { PassThrough } from 'node:stream';
import { expect, onTestFinished, test, vi } from 'vitest';
import { closeStream } from '../../src/protocol/close-stream.ts';

test('no timer keeps a stream in memory that had closed already', async () => {
  const stream = new PassThrough();
  await once(stream.destroy(), 'close');
  vi.useFakeTimers();
  onTestFinished(() => vi.useRealTimers());
  closeStream(stream, true, { timeoutMs: 600_000 });
  expect(vi.getTimerCount()).toBe(0);
});
