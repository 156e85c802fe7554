import fs from 'node:fs';
import { expect, test } from 'vitest';
import { sampleHome, words } from '../support/beside-nmh.js';
import { loadCorpus } from '../support/corpus.js';
import { Home, message } from '../support/home.js';
import { runInProcess } from '../support/in-process.js';
import { testWith } from '../support/programs.js';

async function picked(home, ...args) {
  const { stdout } = await runInProcess(home, ['pick', ...args]);
  return stdout.trim().split('\n').map(Number).filter(Boolean);
}

function homeWith(...messages) {
  const home = new Home();
  home.fill('inbox', messages);
  return home;
}

const CORPUS_SEARCHES = [
  '-from x',
  '-from yahoo.com -or -from Hotmail',
  String.raw`-from '\.ie>$'`,
  "-subject 're: *\\['",
  "-subject '[0-9][0-9]*%'",
  "-subject '[A-Z][A-Z][A-Z][A-Z]' -and -not -to example",
  '-cc .',
  "--received 'from.*by.*with esmtp'",
  "--'x-.*' outlook",
  '--list-id ilug -and -lbrace -search kernel -or -search debian -rbrace',
  "-search '^>.*linux'",
  "-search 'click *here'",
  "-search '^content-type:.*html'",
  "-after '1 Sep 2002 00:00 +0000' -and -before 'Tue, 1 Oct 2002 12:00:00 -0700'",
  "-datefield delivery-date -after '1 Aug 2002 00:00 GMT'",
];

testWith('nmh')('over a slice of the corpus it picks what nmh picks', async () => {
  const home = homeWith(...loadCorpus().filter((_, index) => index % 8 === 0));
  for (const search of CORPUS_SEARCHES) {
    const args = ['pick', ...words(search)];
    const [theirs, ours] = await Promise.all([home.nmh(args), runInProcess(home, args)]);
    expect(theirs.status, search).toBe(0);
    expect(ours.stdout, search).toBe(theirs.stdout);
  }
});

test('an encoded field matches by its decoded text, and as written only for a pattern that asks so', async () => {
  const home = homeWith(
    message('=?utf-8?q?caf=C3=A9?=\n =?UTF-8?B?IG5vaXI=?='),
    message('=?iso-8859-1?Q?caf=E9_noir?='),
    message('=?macintosh?Q?caf=8E_noir?='),
    message('café noir'),
    message('tea', '=?utf-8?q?caf=C3=A9_noir?=\n'),
  );
  expect(await picked(home, '-subject', 'café noir$')).toEqual([1, 2, 3, 4]);
  expect(await picked(home, '-search', 'café noir')).toEqual([1, 2, 3, 4]);
  expect(await picked(home, '-subject', 'iso')).toEqual([]);
  expect(await picked(home, '-subject', '=?iso')).toEqual([2]);
});

test("the header ends where MH says: also at CRLF's empty line, at dashes and at a line with no colon", async () => {
  const home = homeWith(
    'Subject: one\r\n two\r\n\r\nTo: body\r\n',
    'Subject: one two\n--------\nTo: body\n',
    'Subject: one two\nno colon\nTo: body',
    '',
  );
  expect(await picked(home, '-subject', 'one two$')).toEqual([1, 2, 3]);
  expect(await picked(home, '-to', 'body')).toEqual([]);
  expect(await picked(home, '-search', '^to: body$')).toEqual([1, 2, 3]);
  expect(await picked(home, '-search', '^--------$')).toEqual([2]);
  expect(await picked(home, '-search', '^$')).toEqual([]);
});

test('a match is found wherever a read ends, however long the line or the header', async () => {
  const offsets = [4096, 4096 + 32768].flatMap((edge) => [7, 6, 3, 1, 0].map((before) => edge - before));
  const home = homeWith(
    ...offsets.map((offset) => `${'A: b\n\n\0'.padEnd(offset, 'x')}needle`),
    `A: b\n\n${'x'.repeat(3_000_000)}needle\n`,
    `${'Received: somewhere\n'.repeat(20_000)}Subject: needle\n\n`,
    `A: b\n\n${'nee\ndle\n'.repeat(10_000)}`,
  );
  expect(await picked(home, '-search', 'needle$')).toEqual(home.numbers('inbox').slice(0, -1));
  expect(await picked(home, '-subject', 'needle')).toEqual([12]);
});

test('a pattern that would make a backtracking matcher run for years is answered', async () => {
  const home = homeWith(message('a'.repeat(5000), `${'a'.repeat(500_000)}\n`));
  expect(await picked(home, '-search', `${'a*'.repeat(200)}q`)).toEqual([]);
  expect(await picked(home, '-subject', `${'.*a'.repeat(200)}$`)).toEqual([1]);
});

test('other work runs during a long search', async () => {
  const home = homeWith(message('long', `${'x'.repeat(99)}\n`.repeat(300_000)));
  let turns = 0;
  const timer = setInterval(() => turns++, 1);
  // With no match nothing is written to disk, so only the search itself can have given way.
  expect(await picked(home, '-search', 'absent')).toEqual([]);
  clearInterval(timer);
  expect(turns).toBeGreaterThan(0);
});

test('strays and a subfolder with a number for a name are no messages', async () => {
  const home = sampleHome();
  home.mkdir('Mail/inbox/2024');
  expect(await picked(home)).toEqual([2, 3, 5, 8, 9]);
});

test('a message that goes during the search is passed over', async () => {
  const home = homeWith('Date: soon\n\n', ...Array(2).fill('Date: 1 Jan 2020 00:00 +0000\n\n'));
  const warn = () => fs.rmSync(home.path('Mail/inbox/3'));
  expect(await runInProcess(home, ['pick', '-before', 'today'], { warn })).toMatchObject({ status: 0, stdout: '2\n' });
});

test('no descriptor stays open, whatever the outcome', async () => {
  const home = sampleHome();
  const count = () => fs.readdirSync('/proc/self/fd').length;
  await picked(home, '-from', '3');
  const before = count();
  for (const line of ['-from 3', '-search absent', '-from [', '+nosuch', '-search body -seq mine', '99'])
    await picked(home, ...words(line));
  const write = () => Promise.reject(new Error('the disk is full'));
  expect(await runInProcess(home, ['pick', '-from', '3'], { write })).toMatchObject({
    status: 1,
    stderr: 'the disk is full\n',
  });
  expect(count()).toBe(before);
});

test('when the reader leaves, the sequence is still defined', async () => {
  const home = sampleHome('');
  const write = () => Promise.reject(Object.assign(new Error('broken pipe'), { code: 'EPIPE' }));
  expect(await runInProcess(home, words('pick -from user -seq x -list'), { write })).toMatchObject({
    status: 0,
    stderr: '',
  });
  expect(home.sequences('inbox')).toContain('x: 2-3 5 8-9\n');
});

test('-nosequence cancels the sequences named before it', async () => {
  const home = sampleHome('pick: -sequence usual\n');
  await picked(home, ...words('+kept -nosequence -sequence other'));
  expect(home.sequences('kept')).toBe('odd: 3\nother: 3\n');
});

test('on a terminal a failure prints no 0', async () => {
  const result = await runInProcess(sampleHome(), ['pick', '-from', 'nobody'], { columns: 80 });
  expect(result).toEqual({ status: 1, stdout: '', stderr: 'no messages match specification\n' });
});

test('-debug shows how the search was understood', async () => {
  const { stderr } = await runInProcess(
    sampleHome(),
    words("pick -debug -to a -or -not -search b -and -after '2024-01-05 10:00 +0100'"),
  );
  expect(stderr.split('\n')).toEqual([
    'OR',
    '| PATTERN(header) ^to[ \\t]*:.*a',
    '| AND',
    '| | NOT',
    '| | | PATTERN(anywhere) b',
    '| | TEMPORAL(after) date: Fri, 05 Jan 2024 09:00:00 GMT',
    '',
  ]);
});

test.each([
  ['-from a -subject b', 'expected -and or -or before -subject'],
  ['-lbrace -from a', 'expected -rbrace, -and or -or at the end of the search'],
  ['-or -from a', 'expected a pattern or a date before -or'],
  ['-s a', '-s is ambiguous'],
  ['-from [a', 'pattern error in -from [a: a [ is not closed'],
  ['-after soon', '-after soon: that is no date'],
  [`${'-lbrace '.repeat(5000)}-from a`, 'nested more than 200 deep'],
  ['+nosuch', 'there is no folder'],
])('a faulty command line is explained: case %#', async (line, explanation) => {
  expect((await runInProcess(sampleHome(), ['pick', ...words(line)])).stderr).toContain(explanation);
});

test('MHCONTEXT=/dev/null leaves the context alone', async () => {
  const home = sampleHome();
  const result = await home.mhctl(['pick', '+kept'], { env: { MHCONTEXT: '/dev/null' } });
  expect(result).toMatchObject({ status: 0, stdout: '3\n' });
  expect(home.read('Mail/context')).toContain('Current-Folder: inbox\n');
});
