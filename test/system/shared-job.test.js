import os from 'node:os';
import path from 'node:path';
import { Worker } from 'node:worker_threads';
import { buildSync } from 'esbuild';
import { expect, test, vi } from 'vitest';
import { shareJob } from '../../src/system/shared-job.ts';
import { scratch } from '../support/home.js';
import { double } from './doubling-job.js';

const BATCHES = Array.from({ length: 3000 }, (_, index) => index);
const DOUBLED = BATCHES.map((number) => number * 2);

vi.spyOn(os, 'availableParallelism').mockReturnValue(2);

function buildThread() {
  const outfile = path.join(scratch(), 'thread.cjs');
  const contents = `import { serveJob } from '../../src/system/shared-job.ts';
    import { double } from './doubling-job.js';
    serveJob(double);`;
  buildSync({
    stdin: { contents, resolveDir: import.meta.dirname },
    bundle: true,
    platform: 'node',
    target: 'node20',
    outfile,
  });
  return outfile;
}

async function share(setup, threadFile, results = []) {
  const [begun, isOver] = [0, 1].map(() => new Int32Array(new SharedArrayBuffer(4)));
  for await (const result of shareJob(double, { begun, isOver, ...setup }, BATCHES, threadFile)) {
    if (results.push(result) === BATCHES.length) Atomics.store(isOver, 0, 1);
  }
  return { values: results.map(({ value }) => value), threads: new Set(results.map(({ thread }) => thread)).size };
}

test('the results of both threads come in order', async () => {
  expect(await share({ waitsFor: 10 }, buildThread())).toEqual({ values: DOUBLED, threads: 2 });
});

for (const fault of ['throws', 'stalls']) {
  test(`where the second thread ${fault}, the first does its batches`, async () => {
    expect(await share({ waitsFor: 1, fault }, buildThread())).toEqual({ values: DOUBLED, threads: 1 });
  });
}

test('a reader may leave while the second thread is starting', async () => {
  const results = shareJob(double, { begun: new Int32Array(1) }, BATCHES, buildThread());
  const terminate = vi.spyOn(Worker.prototype, 'terminate');
  expect((await results.next()).value).toMatchObject({ value: 0 });
  expect(await results.return()).toEqual({ done: true, value: undefined });
  expect(terminate).not.toHaveBeenCalled();
});

test('a second thread that cannot start is done without', async () => {
  expect(await share({}, path.join(scratch(), 'missing.cjs'))).toEqual({ values: DOUBLED, threads: 1 });
});

test('an error comes with its code, after all the results before it', async () => {
  const results = [];
  await expect(share({ waitsFor: 1, failsFrom: 2990 }, buildThread(), results)).rejects.toMatchObject({
    message: 'batch 2990',
    code: 'EIO',
  });
  expect(results.map(({ value }) => value)).toEqual(DOUBLED.slice(0, 2990));
});
