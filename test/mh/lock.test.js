import fs from 'node:fs';
import { describe, expect, test, vi } from 'vitest';
import { LockTimeout, lockFile } from '../../src/mh/lock.ts';
import { Home, message } from '../support/home.js';
import { NMH, testWith } from '../support/programs.js';
import { startUntilCall } from '../support/strace.js';

function setUp(method) {
  const home = new Home({ profile: `datalocking: ${method}\n` });
  home.fill('inbox', [message('1'), message('2')]);
  return { home, file: home.write('Mail/inbox/.mh_sequences', 'old: 1\n') };
}

const MARK = [`${NMH}/mark`, '+inbox', '2', '-sequence', 'marked'];

describe.each(['fcntl', 'lockf', 'flock', 'dot'])('%s', (method) => {
  testWith('nmh', 'strace')('nmh waits while we hold the lock, and then builds on what we wrote', async () => {
    const { home, file } = setUp(method);
    const locked = await lockFile(file, { method });
    const { exit } = await startUntilCall(home, MARK, { call: 'nanosleep' });
    expect(home.read(file)).toBe('old: 1\n');
    fs.writeSync(locked.fd, 'our: 1\n', 0);
    locked.release();
    expect(await exit).toBe(0);
    expect(home.read(file)).toBe('our: 1\nmarked: 2\n');
  });

  testWith('nmh', 'strace')('we wait while nmh holds the lock, and then see what it wrote', async () => {
    const { home, file } = setUp(method);
    // strace holds mark up just as it empties the file to write it anew.
    const { exit } = await startUntilCall(home, MARK, { call: 'ftruncate', delayMs: 1000 });
    await expect(lockFile(file, { method, shared: true, waitMs: 0 })).rejects.toThrow(LockTimeout);
    const locked = await lockFile(file, { method });
    expect(fs.readFileSync(locked.fd, 'utf8')).toBe('old: 1\nmarked: 2\n');
    locked.release();
    await exit;
  });

  test('two tasks of one process exclude each other, and leave nothing behind', async () => {
    const { home, file } = setUp(method);
    const first = await lockFile(file, { method });
    await expect(lockFile(file, { method, waitMs: 5 })).rejects.toThrow(`${file} is locked`);
    first.release();
    const second = await lockFile(file, { method, waitMs: 0 });
    first.release();
    await expect(lockFile(file, { method, waitMs: 0 })).rejects.toThrow(LockTimeout);
    second.release();
    expect(home.names('inbox')).toEqual(['.mh_sequences', '1', '2']);
  });
});

test.each(['fcntl', 'flock'])('readers share a lock by %s', async (method) => {
  const { file } = setUp(method);
  const readers = [
    await lockFile(file, { method, shared: true }),
    await lockFile(file, { method, shared: true, waitMs: 0 }),
  ];
  await expect(lockFile(file, { method, waitMs: 0 })).rejects.toThrow(LockTimeout);
  for (const reader of readers) reader.release();
});

test('a dot lock that nobody has touched for minutes is broken', async () => {
  const { home, file } = setUp('dot');
  const lock = home.write(`${file}.lock`, '0\n');
  await expect(lockFile(file, { method: 'dot', waitMs: 5 })).rejects.toThrow(LockTimeout);
  fs.utimesSync(lock, 0, Date.now() / 1000 - 301);
  (await lockFile(file, { method: 'dot' })).release();
  expect(home.exists(lock)).toBe(false);
});

test('a file that was replaced just before the lock is opened again', async () => {
  const { home, file } = setUp('fcntl');
  const replacement = home.write('replacement', 'new: 1\n');
  const fstat = fs.fstatSync;
  const spy = vi.spyOn(fs, 'fstatSync').mockImplementationOnce((fd) => {
    fs.renameSync(replacement, file);
    return fstat(fd);
  });
  const locked = await lockFile(file, { method: 'fcntl' });
  spy.mockRestore();
  expect(fs.readFileSync(locked.fd, 'utf8')).toBe('new: 1\n');
  locked.release();
});
