import fs from 'node:fs';
import fc from 'fast-check';
import { afterEach, expect, test, vi } from 'vitest';
import { formatDataFile, HeldDataFile, parseDataFile, readDataFile, updateDataFile } from '../../src/mh/data-file.ts';
import { readAt } from '../../src/system/files.ts';
import { Home, message } from '../support/home.js';
import { run, testWith } from '../support/programs.js';
import { forAll } from '../support/property.js';

afterEach(() => vi.restoreAllMocks());

test('entries are read alike however they are folded', () => {
  const word = fc.stringMatching(/^[!-~\xa0-\xff]{1,8}$/);
  const gap = fc.constantFrom(' ', '\n ', '\n\t', '\r\n   ', ' \n \n ');
  const entry = fc.tuple(fc.stringMatching(/^[a-z][\w/-]{0,8}$/), fc.array(fc.tuple(gap, word)));
  forAll(fc.array(entry), (entries) => {
    const text = entries.map(([name, parts]) => `${name}:${parts.flat().join('')}\n`).join('');
    expect(parseDataFile(text)).toEqual(
      entries.map(([name, parts]) => ({ name, value: parts.map((part) => part[1]).join(' ') })),
    );
  });
});

test('rewriting any text keeps every visible character', () => {
  const text = fc.string({ unit: fc.constantFrom(...'ab1-: \t\r\n\0\xe9'), maxLength: 40, size: 'max' });
  const visible = (any) => [...any].filter((character) => character > ' ').join('');
  forAll(text, (original) => void expect(visible(formatDataFile(parseDataFile(original)))).toBe(visible(original)));
});

test('a missing file reads as empty, and is created only to hold something', async () => {
  const home = new Home();
  const file = home.path('data');
  expect(await readDataFile(home.profile(), file)).toEqual([]);
  await updateDataFile(home.profile(), file, (entries) => entries);
  expect(home.exists('data')).toBe(false);
  await updateDataFile(home.profile(), file, () => [{ name: 'a', value: '1' }]);
  expect(home.read('data')).toBe('a: 1\n');
});

test('a FIFO in its place is an error, not a wait', async () => {
  const home = new Home();
  await run('mkfifo', [home.path('data')]);
  await expect(readDataFile(home.profile(), home.path('data'))).rejects.toThrow('not a regular file');
});

test('on a full disk the file stays as it was', async () => {
  const home = new Home();
  const file = home.write('data', 'a: 1\n');
  const write = fs.writeSync;
  vi.spyOn(fs, 'writeSync')
    .mockImplementationOnce((fd, data, offset, _length, position) => write(fd, data, offset, 2, position))
    .mockImplementationOnce(() => {
      throw new Error('ENOSPC');
    });
  await expect(updateDataFile(home.profile(), file, () => [{ name: 'longer', value: '1-9' }])).rejects.toThrow(
    'ENOSPC',
  );
  expect(home.read('data')).toBe('a: 1\n');
});

const REWRITES = [
  ['a: 1\n', 'a: 1-3\nb: 2\n'],
  ['a: 1-3\nb: 2\n', 'b: 1\n'],
  ['a: 1\n', 'ab: 1\n'],
  ['ab: 1\n', 'a: 1\n'],
  ['a: 1\n', 'b: 2\n'],
  ['a: 1', 'a: 1 3\n'],
  ['a: 1\n   3\n', 'a: 2\n'],
  ['a: 1\n', ''],
  ['', 'a: 1\n'],
  ['a: 1\n', `a: 1\n${'b'.repeat(100)}: 2\n`.repeat(100)],
];

testWith('nmh')('after each step of an overwrite, nmh reads the old sequences or the new', async () => {
  const home = new Home();
  home.fill('inbox', [message('1'), message('2'), message('3')]);
  const seenByNmh = async (text) => {
    home.write('Mail/inbox/.mh_sequences', text);
    const { status, stdout, stderr } = await home.nmh(['mark', '+inbox', '-list']);
    expect([status, stderr], text).toEqual([0, '']);
    return stdout;
  };
  for (const [before, after] of REWRITES) {
    const file = home.write('data', before);
    const { ino } = fs.statSync(file);
    const states = [];
    for (const call of ['writeSync', 'ftruncateSync']) {
      const original = fs[call];
      vi.spyOn(fs, call).mockImplementation((...args) => {
        const result = original(...args);
        // To open it again would wait for the writer's lease.
        states.push(readAt(args[0], 0, 100_000).toString());
        return result;
      });
    }
    await updateDataFile(home.profile(), file, () => parseDataFile(after));
    vi.restoreAllMocks();

    expect([states.at(-1), fs.statSync(file).ino]).toEqual([after, ino]);
    const allowed = [await seenByNmh(before), await seenByNmh(after)];
    for (const state of states) {
      expect(allowed).toContain(await seenByNmh(state));
      expect([parseDataFile(before), parseDataFile(after)]).toContainEqual(parseDataFile(state));
    }
  }
});

test('a file that nmh empties between two of our writes under one lock is not taken for an empty one', async () => {
  const home = new Home();
  const file = home.write('sequences', 'unseen: 1\n');
  const held = HeldDataFile.try(home.profile(), file);
  const adding = (name) => (entries) => [...entries, { name, value: '1' }];
  expect(held.update(adding('flagged'))).toBe(true);
  // nmh empties the file, fails to get the lock, closes the file and sleeps for a second.
  fs.writeFileSync(file, '');
  expect([held.read(), held.update(adding('replied')), home.read('sequences')]).toEqual([undefined, false, '']);
  await held.release();
});
