import { describe, expect, test } from 'vitest';
import { expectSameAsNmh } from '../support/beside-nmh.js';
import { Home, mbox, message } from '../support/home.js';
import { runInProcess } from '../support/in-process.js';
import { programPath, run, testWith } from '../support/programs.js';

const MARK = '\x01\x01\x01\x01\n';
const packf = (home, ...args) => runInProcess(home, ['packf', ...args]);
const undated = (text) => text.replace(/ \w{3} \w{3} [ \d]\d \d\d:\d\d:\d\d \d{4}\n/g, ' NOW\n');

function homeWith(...messages) {
  const home = new Home();
  home.fill('inbox', messages);
  return home;
}

describe('beside nmh', () => {
  const profile = 'Previous-Sequence: pseq\nMsg-Protect: 640\n';
  const prepare = (home) => {
    home.write('Mail/inbox/3', message('awkward', `From here\n>From there\n\nFrom again\n${MARK}end\n`));
  };
  const LISTS = '| 3 8 | 9 2 | last:2 | odd | mine | +kept | +empty | +nosuch | 99 | -bogus';
  for (const rest of LISTS.split('|')) {
    const line = `packf -mmdf -file out ${rest.trim()}`;
    testWith('nmh')(line, () => expectSameAsNmh(line, { profile, prepare }));
  }

  testWith('nmh')('mbox differs only in the delimiter lines, and nmh reads ours', async () => {
    const home = new Home();
    prepare(home);
    home.write('Mail/inbox/4', message('plain'));
    await home.nmh(['packf', '-file', 'theirs']);
    await packf(home, '-file', 'ours');
    const bare = (name) => home.read(name).replace(/^From nobody@nowhere\s.*/gm, 'From');
    expect(bare('ours')).toBe(bare('theirs'));
    await home.nmh(['inc', '+back', '-file', 'ours']);
    expect(home.numbers('back')).toEqual([1, 2]);
  });
});

test.each([
  ['Return-Path: <a@example.org>', 'a@example.org NOW'],
  ['Received: x\nreturn-path:\n a@example.org (A)', 'a@example.org NOW'],
  ['Return-Path: <>', 'MAILER-DAEMON NOW'],
  ['Return-Path: <"a b"\r@example.org>', '"a_b"_@example.org NOW'],
  ['X-Envelope-From: a@example.org', 'a@example.org NOW'],
  ['From: a@example.org', 'nobody@nowhere NOW'],
])('the delimiter for %j', async (fields, envelope) => {
  const text = `${fields}\n\nBody.\n`;
  expect(undated((await packf(homeWith(text))).stdout)).toBe(`From ${envelope}\n${text}\n`);
});

test('a whole delimiter in the message is used with its date', async () => {
  const envelope = 'a@example.org Thu Jan  1 00:00:00 2026';
  const field = `X-Envelope-From: ${envelope}\n${message('one')}`;
  const { stdout } = await packf(homeWith(field, `From ${envelope}\n${message('two')}`));
  expect(stdout).toBe(`From ${envelope}\n${field}\nFrom ${envelope}\n${message('two')}\n`);
});

test('names what it cannot pack as it is', async () => {
  const { status, stdout, stderr } = await packf(homeWith('', `A: 1\n\n${MARK}no end`), '-mmdf');
  expect({ status, stdout }).toEqual({ status: 0, stdout: `${MARK}A: 1\n\n\x02\x01\x01\x01\nno end\n${MARK}` });
  expect(stderr).toMatch(/^message 1 is empty.*\nin message 2, a line of four \^A/);
});

test.each([
  ['an mbox', mbox(message('old'))],
  ['an mbox with no last empty line', mbox(message('old')).slice(0, -1)],
  ['an mbox with no last newline', mbox(message('old')).slice(0, -2)],
  ['MMDF', MARK + message('old') + MARK],
])('appends to %s in its format', async (_name, content) => {
  const home = homeWith(message('new'));
  home.write('box', content);
  await packf(home, '-file', 'box');
  await runInProcess(home, ['inc', '+back', '-file', 'box']);
  expect(home.messages('back')).toEqual([message('old'), message('new')]);
});

test.each([
  ['notes\n', 'is neither mbox nor MMDF'],
  [mbox(message('old')), 'is in mbox format, so -mmdf cannot add to it'],
])('-mmdf leaves a file that holds %j', async (content, error) => {
  const home = homeWith(message('new'));
  home.write('box', content);
  expect(await packf(home, '-mmdf', '-file', 'box')).toMatchObject({
    status: 1,
    stderr: expect.stringContaining(error),
  });
  expect([home.read('box'), home.exists('box.lock')]).toEqual([content, false]);
});

test('a file that cannot take all the messages is left as it was', async () => {
  const home = homeWith(message('small'), message('large', 'x'.repeat(10_000)));
  home.write('box', mbox(message('old')));
  const command = ['--fsize=5000', process.execPath, programPath('mhctl'), 'packf', '-file', home.path('box')];
  expect(await run('prlimit', command, { env: home.env() })).toMatchObject({
    status: 1,
    stderr: expect.stringContaining('EFBIG'),
  });
  expect(home.read('box')).toBe(mbox(message('old')));
  expect(home.names('inbox')).toEqual(['1', '2']);
});

test('a message is not packed onto its own end', async () => {
  const own = mbox(message('two'));
  const home = homeWith(message('one'), own);
  const command = [
    '--fsize=100000',
    process.execPath,
    programPath('mhctl'),
    'packf',
    '-file',
    home.path('Mail/inbox/2'),
  ];
  expect(await run('prlimit', command, { env: home.env() })).toMatchObject({
    status: 1,
    stderr: 'packf: message 2 is the file that -file names, so nothing was packed\n',
  });
  expect(home.messages('inbox')).toEqual([message('one'), own]);
});
