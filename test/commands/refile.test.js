import fs from 'node:fs';
import { expect, onTestFinished, test, vi } from 'vitest';
import { tryLink } from '../../src/system/link-file.ts';
import { sampleHome, snapshot, words } from '../support/beside-nmh.js';
import { isSpare, message } from '../support/home.js';
import { runInProcess } from '../support/in-process.js';
import { programPath, run, testWith } from '../support/programs.js';

vi.mock('../../src/system/link-file.ts', { spy: true });

function otherFileSystem(home) {
  const directory = fs.mkdtempSync('/dev/shm/mhpopd-test-');
  onTestFinished(() => fs.rmSync(directory, { recursive: true }));
  expect(fs.statSync(directory).dev).not.toBe(fs.statSync(home.directory).dev);
  return directory;
}

/** Has another program do something just before, or just after, refile's first link. */
function atFirstLink({ before, after }) {
  vi.mocked(tryLink).mockImplementationOnce((...args) => {
    before?.();
    const isLinked = tryLink(...args);
    after?.();
    return isLinked;
  });
}

test('across file systems the copy has the bytes, mode and time, and overwrites nothing', async () => {
  const home = sampleHome();
  const far = otherFileSystem(home);
  const bytes = Buffer.alloc(700_000, '\0\xff\r\n', 'latin1');
  fs.utimesSync(home.write('Mail/inbox/3', bytes, 0o640), 1e9, 1e9);
  fs.writeFileSync(`${far}/3`, 'taken');
  expect((await runInProcess(home, ['refile', '3', '-preserve', `+${far}`])).status).toBe(0);
  expect(
    fs
      .readdirSync(far)
      .filter((name) => !isSpare(name))
      .sort(),
  ).toEqual(['.mh_sequences', '3', '4']);
  expect(fs.readFileSync(`${far}/3`, 'utf8')).toBe('taken');
  expect(fs.readFileSync(`${far}/4`).equals(bytes)).toBe(true);
  expect(fs.statSync(`${far}/4`)).toMatchObject({ mode: 0o100640, mtimeMs: 1e12 });
  expect(home.numbers('inbox')).toEqual([2, 5, 8, 9]);
});

testWith('strace')('each destination is on disk before the source goes', async () => {
  const home = sampleHome('');
  const far = otherFileSystem(home);
  const command = [process.execPath, programPath('mhctl'), 'refile', '3', '+kept', `+${far}`];
  const trace = ['-f', '-y', '-o', home.path('trace'), '-e', 'trace=fsync,/^link,/^rename'];
  // libuv can sync through io_uring, which strace does not show.
  expect((await run('strace', [...trace, ...command], { env: home.env({ UV_USE_IO_URING: '0' }) })).status).toBe(0);
  const calls = home.read('trace').split('\n');
  const steps = [
    /link.*kept\/4"/,
    /fsync.*kept>/,
    new RegExp(`fsync.*${far}/.mhpopd-tmp`),
    /link.*mhpopd-spare.*\/1"/,
    new RegExp(`fsync.*${far}>`),
    /rename.*inbox\/,3"/,
    /fsync.*inbox>/,
  ].map((step) => calls.findIndex((call) => step.test(call)));
  expect(steps).not.toContain(-1);
  expect(steps).toEqual(steps.toSorted((a, b) => a - b));
});

test('a number that another program takes at the last moment is not overwritten', async () => {
  const home = sampleHome();
  atFirstLink({ before: () => home.write('Mail/kept/4', 'theirs') });
  await runInProcess(home, words('refile 3 +kept'));
  expect(home.messages('kept')).toEqual([message('kept'), 'theirs', expect.stringContaining('topic 3')]);
});

test.each(['-unlink', '-rmmproc /bin/rm'])(
  'with %s, a message that took the number of a filed one stays',
  async (how) => {
    const home = sampleHome();
    atFirstLink({ after: () => fs.renameSync(home.path('Mail/inbox/5'), home.path('Mail/inbox/3')) });
    const { status, stderr } = await runInProcess(home, words(`refile 3 +kept ${how}`));
    expect([status, stderr]).toEqual([1, expect.stringContaining('changed while it was being filed')]);
    expect(home.read('Mail/inbox/3')).toContain('topic 5');
    expect(home.read('Mail/kept/4')).toContain('topic 3');
  },
);

test('messages that are gone, or go meanwhile, are reported and the others are filed', async () => {
  const home = sampleHome();
  atFirstLink({ after: () => fs.rmSync(home.path('Mail/inbox/5')) });
  const { status, stderr } = await runInProcess(home, words('refile 3 5 8 99 +empty'));
  expect([status, stderr]).toEqual([1, `message 99 doesn't exist\n${home.path('Mail/inbox/5')} is gone\n`]);
  expect([home.numbers('inbox'), home.numbers('empty')]).toEqual([
    [2, 9],
    [1, 2],
  ]);
});

test('when filing fails, every source stays', async () => {
  const home = sampleHome();
  atFirstLink({
    after() {
      fs.rmSync(home.path('Mail/empty'), { recursive: true });
      home.write('Mail/empty', 'no folder');
    },
  });
  expect((await runInProcess(home, words('refile all +kept +empty -unlink'))).status).toBe(1);
  expect(home.numbers('inbox')).toEqual([2, 3, 5, 8, 9]);
});

test('a symbolic link is filed as the message that it leads to', async () => {
  const home = sampleHome();
  fs.symlinkSync('../kept/3', home.path('Mail/inbox/10'));
  await runInProcess(home, words('refile 10 +far/down'));
  expect(home.messages('far/down')).toEqual([message('kept')]);
  expect(home.messages('kept')).toEqual([message('kept')]);
});

test("the destination keeps its cur, and a filed message inherits no former holder's sequences", async () => {
  const home = sampleHome('');
  home.write('Mail/kept/.mh_sequences', 'cur: 3\npopped: 3-9\n');
  await runInProcess(home, words('refile 3 +kept'));
  expect(home.sequences('kept')).toBe('cur: 3\npopped: 3\n');
});

test('the current draft leaves its folder and its sequences', async () => {
  const home = sampleHome('Draft-Folder: inbox\n');
  await runInProcess(home, words('refile -draft +empty'));
  expect(home.messages('empty')).toEqual([expect.stringContaining('topic 5')]);
  expect(home.numbers('inbox')).toEqual([2, 3, 8, 9]);
  expect(home.sequences('inbox')).toContain('odd: 3 9\n');
});

test('a directory is not filed', async () => {
  const home = sampleHome();
  expect((await runInProcess(home, words('refile -file Mail +empty'))).stderr).toContain('is not a regular file');
  expect(home.numbers('empty')).toEqual([]);
});

test('a missing folder is created only with consent', async () => {
  const home = sampleHome();
  const before = snapshot(home);
  expect((await runInProcess(home, words('refile 3 +fresh'), { ask: async () => 'no' })).status).toBe(1);
  expect(snapshot(home)).toEqual(before);
  expect((await runInProcess(home, words('refile 3 +fresh'), { ask: async () => 'y' })).status).toBe(0);
  expect(home.numbers('fresh')).toEqual([1]);
});

test('a read-only source is refused before anything is filed, unless it is only linked', async () => {
  const home = sampleHome('');
  fs.appendFileSync(home.path('Mail/inbox/.mh_sequences'), 'stale: 3 77\n');
  // Root may write anywhere, so the refusal has to be staged.
  const access = fs.accessSync;
  const spy = vi.spyOn(fs, 'accessSync').mockImplementation((file, mode) => {
    if (file === home.path('Mail/inbox')) throw new Error('EACCES');
    access(file, mode);
  });
  onTestFinished(() => spy.mockRestore());
  expect((await runInProcess(home, words('refile 3 +empty'))).stderr).toContain('is read-only');
  expect(home.numbers('empty')).toEqual([]);
  expect((await runInProcess(home, words('refile 3 -link +empty'))).status).toBe(0);
  expect(home.read('Mail/context')).toContain(`atr-cur-${home.path('Mail/inbox')}: 3\n`);
  expect(home.read('Mail/context')).not.toContain('stale');
  expect(home.sequences('inbox')).toContain('cur: 5\n');
});
