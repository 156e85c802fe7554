// Long jobs are shared with a second thread. In runInProcess, one thread does them.
import { once } from 'node:events';
import fs from 'node:fs';
import { Worker } from 'node:worker_threads';
import { expect, onTestFinished, test, vi } from 'vitest';
import { parsePick, pickRequest } from '../../src/mh/search/pick.ts';
import { Home, mbox, message } from '../support/home.js';
import { runInProcess } from '../support/in-process.js';
import { programPath, ROOT, run, testWith } from '../support/programs.js';

const DATED = Array.from({ length: 9000 }, (_, index) => {
  const date = index % 1000 === 0 ? 'never' : `${1 + (index % 28)} Jan 2026 10:00 +0000`;
  return `Date: ${date}\nFrom: =?utf-8?q?Zo=C3=AB?= <z@example.org>\nSubject: number ${index}\n\nBody ${index}.\n`;
});

/** Its output goes to a file, where the end of the second thread must not cut it off. */
async function mhctl(home, args) {
  const command = ['-c', '"$@" > ~/output', 'sh', process.execPath, programPath('mhctl'), ...args];
  const { status, stderr } = await run('sh', command, { env: home.env() });
  return { status, stdout: home.read('output'), stderr: stderr.replace(/^\w+: /gm, '') };
}

test('pick gives what one thread gives', async () => {
  const home = new Home();
  home.fill('inbox', DATED);
  const search = ['pick', '-reverse', '-after', '20 Jan 2026 00:00 GMT', '-or', '-not', '-search', 'body.*[1-9]'];
  const picked = await runInProcess(home, search);
  expect([picked.status, picked.stderr.match(/is no date/g).length]).toEqual([0, 9]);
  expect(await mhctl(home, search)).toEqual(picked);
});

/** A fault of the second thread does not show in a command's output, so it is tried by itself. */
async function onSecondThread(setup, batch, program = 'mhctl') {
  const thread = new Worker(`${ROOT}/dist/bin/threads/${program}-thread.cjs`, { workerData: setup });
  onTestFinished(() => thread.postMessage('stop'));
  await once(thread, 'message');
  thread.postMessage({ index: 0, batch });
  return (await once(thread, 'message'))[0].result;
}

test('the second thread can search', async () => {
  const home = new Home();
  home.fill('inbox', [message('one'), message('=?iso-8859-14?b?dHdv?='), message('three')]);
  const { criterion } = pickRequest(parsePick(home.profile(), ['-subject', 'two', '-or', '-not', '-subject', 'n']));
  const findings = await onSecondThread({ criterion, directory: home.path('Mail/inbox') }, [1, 2, 3, 4]);
  expect(findings).toEqual({ hits: [2, 3], warnings: [] });
});

test("a worker's second thread can read messages", async () => {
  const home = new Home();
  home.fill('inbox', ['Subject: a\n\nb\n']);
  expect(await onSecondThread(home.path('Mail/inbox'), [1, 2], 'worker')).toMatchObject([
    { number: 1, size: 17, digest: '26ce9c62746373e3389c9d794ed58c4c' },
  ]);
});

testWith('strace')('of many new messages, one that is overwritten is filed again', async () => {
  const home = new Home();
  home.fill('inbox', [message('old')]);
  home.write('Mail/drop', mbox(...DATED.slice(0, 300)));
  const hold = ['-o', '/dev/null', '-P', home.path('Mail/inbox/2'), '-e', 'inject=/^link:delay_exit=700000'];
  const inc = [process.execPath, programPath('mhctl'), 'inc', '-format', '%(msg) %{subject}'];
  const ended = run('strace', ['-f', '--seccomp-bpf', '-e', 'trace=/^link', ...hold, ...inc], { env: home.env() });
  await vi.waitUntil(() => home.exists('Mail/inbox/2'), { timeout: 50_000, interval: 10 });
  fs.renameSync(home.path('Mail/inbox/1'), home.path('Mail/inbox/2'));
  const { status, stdout } = await ended;
  expect(stdout.split('\n').slice(2, -1)).toEqual(
    Array.from({ length: 300 }, (_, index) => `${index + 2} number ${index}`),
  );
  expect([status, home.read('Mail/drop')]).toEqual([0, '']);
  expect(home.messages('inbox')).toEqual([message('old'), ...DATED.slice(1, 300), DATED[0]]);
});
