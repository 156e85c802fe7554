import { PassThrough } from 'node:stream';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { Input } from '../../src/protocol/input.ts';

test('lines and bytes come out as they went in, wherever the stream is cut', async () => {
  const sent = Buffer.from('pending one\r\n\ntw\xc3\xb6\nBYTESunfinished', 'latin1');
  for (let cut = 0; cut <= sent.length; cut++) {
    const stream = new PassThrough();
    const input = new Input(stream, () => {}, sent.subarray(0, cut));
    const left = [...sent.subarray(cut)];
    const take = async (attempt) => {
      for (;;) {
        const taken = attempt();
        if (taken !== undefined) return taken;
        stream.write(Buffer.from(left.splice(0, 3)));
        await nextTurn();
      }
    };
    for (const line of ['pending one\r', '', 'tw\xc3\xb6']) expect(await take(() => input.takeLine())).toBe(line);
    let bytes = '';
    while (bytes.length < 5) bytes += await take(() => input.takeBytes(5 - bytes.length));
    expect(bytes).toBe('BYTES');
    expect(input.takeLine()).toBeUndefined();
    stream.write(Buffer.from(left));
    expect(input.release().toString()).toBe('unfinished');
  }
});

test('a client that sends without end is not read far ahead of what is taken', async () => {
  const stream = new PassThrough();
  const input = new Input(stream, () => {});
  const lines = Buffer.from('NOOP\r\n'.repeat(1000));
  let written = 0;
  while (written < 100 && stream.write(lines)) {
    written++;
    await nextTurn();
  }
  expect(written).toBeLessThan(100);
  expect(stream.isPaused()).toBe(true);
  while (input.takeLine() !== undefined);
  expect(stream.isPaused()).toBe(false);
});
