import fs from 'node:fs';
import { expect, test } from 'vitest';
import { sampleHome, words } from '../support/beside-nmh.js';
import { runInProcess } from '../support/in-process.js';
import { programPath } from '../support/programs.js';

test('a number that is gone is reported, and the others are removed', async () => {
  const home = sampleHome();
  expect(await runInProcess(home, words('rmm 2 99 9'))).toEqual({
    status: 1,
    stdout: '',
    stderr: "message 99 doesn't exist\n",
  });
  expect(home.numbers('inbox')).toEqual([3, 5, 8]);
});

test.each([
  ['rmm', true],
  ['/usr/bin/mh/rmm', true],
  ['builtin', true],
  ['rmm -unlink', false],
])('"rmmproc: %s" is the built-in removal, not a loop', async (rmmproc, hasBackup) => {
  const home = sampleHome(`rmmproc: ${rmmproc}\n`);
  expect((await runInProcess(home, words('rmm 3'))).status).toBe(0);
  expect([home.exists('Mail/inbox/3'), home.exists('Mail/inbox/,3')]).toEqual([false, hasBackup]);
});

test('an rmmproc that calls mhctl does not loop, and finds the folder current', async () => {
  const home = sampleHome();
  const script = home.script(
    'trash',
    `exec '${process.execPath}' '${programPath('mhctl')}' refile -unlink "$@" +trash`,
  );
  fs.appendFileSync(home.path('.mh_profile'), `rmmproc: ${script}\n`);
  expect(await home.mhctl(words('rmm +kept 3'))).toMatchObject({ status: 0, stderr: '' });
  expect([home.numbers('kept'), home.numbers('trash'), home.numbers('inbox')]).toEqual([[], [1], [2, 3, 5, 8, 9]]);
});

test("the POP3 server's rmmproc neither applies nor hides the MH profile's", async () => {
  const plain = sampleHome();
  plain.write('.mhpopdrc', 'rmmproc: /bin/rm\n');
  await runInProcess(plain, words('rmm 3'));
  expect(plain.exists('Mail/inbox/,3')).toBe(true);

  const own = sampleHome('rmmproc: /bin/mv -t ../empty\n');
  own.write('.mhpopdrc', 'rmmproc: rmm\n');
  await runInProcess(own, words('rmm 3'));
  expect(own.numbers('empty')).toEqual([3]);
});

test('an rmmproc runs in a folder of that name, with no shell, and its output is shown', async () => {
  const home = sampleHome();
  const script = home.script('show', 'basename "$PWD"; printf "<%s>" "$@"');
  const { stdout } = await home.mhctl(['rmm', '3', '8', '-rmmproc', `${script} 'a b' $HOME;*`]);
  expect(stdout).toBe('inbox\n<a b><$HOME;*><3><8>');
});

test.each([
  ['/bin/false', 'the rmmproc /bin/false failed with status 1'],
  ["/bin/sh -c 'kill $$'", 'failed with SIGTERM'],
  ['/no/such/program', 'cannot run the rmmproc /no/such/program'],
  ["'open", 'every quote closed'],
])('when the rmmproc %s fails, the message stays in its sequences', async (rmmproc, explanation) => {
  const home = sampleHome();
  const { status, stderr } = await runInProcess(home, ['rmm', '3', '-rmmproc', rmmproc]);
  expect([status, stderr]).toEqual([1, expect.stringContaining(explanation)]);
  expect((await runInProcess(home, words('pick odd'))).stdout).toBe('3\n5\n9\n');
});

test('a long list goes to the rmmproc in several runs, each name once', async () => {
  const home = sampleHome();
  const numbers = Array.from({ length: 5001 }, (_, index) => 1_000_000_000 + index);
  for (const number of numbers) fs.linkSync(home.path('Mail/kept/3'), home.path(`Mail/empty/${number}`));
  const script = home.script('record', 'echo "$@" >> "$HOME/calls"');
  expect((await runInProcess(home, ['rmm', '+empty', 'all', '-rmmproc', script])).status).toBe(0);
  const calls = home.read('calls').trim().split('\n');
  expect(calls.length).toBeGreaterThan(1);
  expect(calls.join(' ')).toBe(numbers.join(' '));
});
