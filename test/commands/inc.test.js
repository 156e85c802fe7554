import fs from 'node:fs';
import pty from 'node-pty';
import { describe, expect, test, vi } from 'vitest';
import { expectSameAsNmh } from '../support/beside-nmh.js';
import { loadCorpus } from '../support/corpus.js';
import { Home, mbox, message } from '../support/home.js';
import { runInProcess } from '../support/in-process.js';
import { programPath, run, testWith } from '../support/programs.js';

const MARK = '\x01\x01\x01\x01\n';
const mmdf = (...messages) => messages.map((text) => MARK + text + MARK).join('');
const dated = (subject) => `Date: Thu, 1 Jan 2026 10:00:00 +0100\n${message(subject)}`;
const THREE = ['one', 'two', 'three'].map(dated);
const inc = (home, args = [], extra = {}) => runInProcess(home, ['inc', ...args], extra);

function homeWith(drop, profile) {
  const home = new Home({ profile });
  home.write('Mail/drop', drop);
  return home;
}

function writeMaildir(home, name, messages) {
  for (const part of ['new', 'cur', 'tmp']) home.mkdir(`${name}/${part}`);
  for (const [index, text] of messages.entries()) {
    const file = home.write(`${name}/${index % 2 ? 'cur' : 'new'}/${messages.length - index}.example.org`, text);
    fs.utimesSync(file, 1e9 + index, 1e9 + index);
  }
}

describe('beside nmh', () => {
  const profile = 'Unseen-Sequence: unseen odd\nPrevious-Sequence: pseq\nMsg-Protect: 640\n';
  const fill = (home) => {
    home.write('Mail/drop', mbox(...THREE));
    home.write('other', mmdf(...THREE));
    home.write('nothing', '');
    writeMaildir(home, 'maildir', THREE);
  };
  const ours = (home, args) => home.mhctl(args);
  const LINES = `inc | inc +kept -silent | inc +fresh/deep | inc @sub -nochangecur | inc +empty -width 40 | inc -file other -silent
    inc -file other -truncate | inc -trunc -file other | inc -notruncate -silent | inc -file maildir -truncate | inc -file maildir
    inc -file nothing +fresh | inc -file nosuch | inc 3 | inc +a +b | inc -bogus | inc -no | inc -file`;
  for (const line of LINES.split(/\s*\n\s*| \| /)) {
    testWith('nmh')(line, () => expectSameAsNmh(line, { profile, prepare: fill, ours }));
  }
  testWith('nmh')('with no maildrop', () => expectSameAsNmh('inc +fresh', { profile, ours }));
  testWith('nmh')('with Inbox and default switches', () =>
    expectSameAsNmh('inc -nosilent', {
      profile: `${profile}Inbox: kept\ninc: -silent -nochangecur\n`,
      prepare: fill,
      ours,
    }),
  );
  testWith('nmh')('-audit', async () => {
    const audit = async (start) => {
      const home = new Home();
      fill(home);
      for (const args of [[], ['-file', 'other', '-silent']]) await start(home, ['inc', '-audit', 'log', ...args]);
      return home
        .read('Mail/log')
        .replace(home.directory, '~')
        .replace(/\w{3}, \d\d \w{3} \d{4} [\d:]{8} [+-]\d{4}/g, 'DATE');
    };
    expect(await audit((home, args) => home.mhctl(args))).toBe(await audit((home, args) => home.nmh(args)));
  });
});

describe('the corpus', () => {
  const corpus = loadCorpus().map((bytes) => bytes.toString('latin1'));
  // One message has no last newline and one has a From line. No mailbox file can hold the first, nor mbox the second.
  const ended = corpus.map((text) => (text.endsWith('\n') ? text : `${text}\n`));
  const quoted = ended.map((text) => text.replaceAll('\nFrom ', '\n>From '));
  const expectFolder = (home, folder, expected) => {
    const stored = home.messages(folder, 'latin1');
    expect(stored.length).toBe(expected.length);
    expect(stored.findIndex((text, index) => text !== expected[index])).toBe(-1);
  };

  test.each([
    ['mbox', quoted, mbox],
    ['MMDF', ended, mmdf],
  ])('comes through as %s byte-exact', async (_name, messages, pack) => {
    const home = homeWith(Buffer.from(pack(...messages), 'latin1'), 'Unseen-Sequence: unseen\n');
    const { status, stdout, stderr } = await home.mhctl(['inc']);
    expect({ status, stderr }).toEqual({ status: 0, stderr: '' });
    expect(stdout.split('\n')).toHaveLength(messages.length + 3);
    expect(stdout.replaceAll('\n', '')).not.toMatch(/\p{Cc}/u);
    expectFolder(home, 'inbox', messages);
    expect(home.sequences('inbox')).toBe(`cur: 1\nunseen: 1-${messages.length}\n`);
    expect(home.names('inbox')).toHaveLength(messages.length + 1);
    expect(home.read('Mail/drop')).toBe('');
  });

  test('comes through as Maildir byte-exact, and then through packf and inc', async () => {
    const home = new Home();
    writeMaildir(
      home,
      'Mail/drop',
      corpus.map((text) => Buffer.from(text, 'latin1')),
    );
    expect(await home.mhctl(['inc', '-silent'])).toMatchObject({ status: 0, stdout: '', stderr: '' });
    expectFolder(home, 'inbox', corpus);
    expect(fs.readdirSync(home.path('Mail/drop'), { recursive: true }).sort()).toEqual(['cur', 'new', 'tmp']);

    const { bytes } = await home.mhctl(['packf', '+inbox']);
    await home.mhctl(['inc', '+mbox', '-silent', '-file', '-'], { input: bytes });
    expectFolder(home, 'mbox', quoted);
    await home.mhctl(['packf', '+inbox', '-mmdf', '-file', 'packed']);
    await home.mhctl(['inc', '+mmdf', '-silent', '-file', 'packed']);
    expectFolder(home, 'mmdf', ended);
  });
});

describe('the maildrop', () => {
  test('is named by -file, else $MAILDROP, else MailDrop', async () => {
    const home = homeWith(mbox(message('profile')));
    home.write('Mail/variable', mbox(message('variable')));
    home.write('switch', mbox(message('switch')));
    const env = { MAILDROP: 'variable' };
    await inc(home, ['-file', 'switch'], { env: { ...env, MAILHOST: '127.0.0.1' } });
    await inc(home, [], { env });
    await inc(home);
    expect(home.messages('inbox')).toEqual(['switch', 'variable', 'profile'].map((subject) => message(subject)));
  });

  test('of a system user may come from mts.conf, but never that of an account from the accounts file', async () => {
    const home = new Home();
    home.write('.mh_profile', 'Path: Mail\n');
    home.write('spool/box', mbox(message('one')));
    const site = `mmdfldir: ${home.path('spool')}\nmmdflfil: box\n`;
    const env = { MHMTSCONF: home.write('mts.conf', `${site}pophost: 127.0.0.1\n`) };
    const proxy = home.script('proxy', 'echo "-ERR asked $1"');
    const args = ['-proxy', `${proxy} %h`];
    expect(await inc(home, args, { env })).toEqual({ status: 1, stdout: '', stderr: 'no mail to incorporate\n' });
    expect((await home.mhctl(['inc', ...args], { env })).stderr).toContain('asked 127.0.0.1');
    home.write('mts.conf', site);
    expect((await home.mhctl(['inc'], { env })).status).toBe(0);
    expect(home.messages('inbox')).toEqual([message('one')]);
  });

  test('keeps its mail when -file names it, and the listing says so', async () => {
    const home = homeWith(mbox(...THREE));
    expect((await inc(home, ['-file', 'Mail/drop'])).stdout).toContain(`>>\n${home.path('Mail/drop')} not zero'd\n`);
    expect([home.messages('inbox'), home.read('Mail/drop')]).toEqual([THREE, mbox(...THREE)]);
  });

  test('may be a named pipe', async () => {
    const home = homeWith(mbox(...THREE));
    const line = `"${process.execPath}" "${programPath('mhctl')}" inc -file <(cat Mail/drop)`;
    await run('bash', ['-c', line], { cwd: home.directory, env: home.env() });
    expect(home.messages('inbox')).toEqual(THREE);
  });

  test('keeps its CRLF', async () => {
    const crlf = (text) => text.replaceAll('\n', '\r\n');
    const home = homeWith(crlf(mbox(...THREE)));
    expect(await inc(home)).toMatchObject({ status: 0, stderr: '' });
    expect(home.messages('inbox')).toEqual(THREE.map(crlf));
  });

  test.each(['junk', '#!/bin/sh\necho no mail\n'])('is left untouched when it holds %j', async (content) => {
    const home = homeWith(content);
    expect(await inc(home)).toMatchObject({
      status: 1,
      stderr: expect.stringContaining('neither mbox, MMDF nor Maildir'),
    });
    expect(home.read('Mail/drop')).toBe(content);
    expect(home.names('inbox')).toEqual([]);
  });

  test('is left untouched when it is a directory but no Maildir', async () => {
    const home = new Home();
    home.fill('drop', THREE);
    expect((await inc(home)).stderr).toContain('neither mbox, MMDF nor Maildir');
    expect(home.messages('drop')).toEqual(THREE);
  });

  test('is emptied of empty messages, which are no mail', async () => {
    const home = homeWith(mbox('', ''));
    expect(await inc(home)).toEqual({ status: 1, stdout: '', stderr: 'no mail to incorporate\n' });
    expect(home.read('Mail/drop')).toBe('');
  });

  test('as a Maildir keeps what is still being delivered, and takes file names of any bytes', async () => {
    const home = new Home();
    writeMaildir(home, 'Mail/drop', []);
    home.write('Mail/drop/tmp/1', message('unfinished'));
    home.write('Mail/drop/new/.hidden', message('hidden'));
    expect((await inc(home)).stderr).toBe('no mail to incorporate\n');
    fs.writeFileSync(Buffer.from(home.path('Mail/drop/new/caf\xe9'), 'latin1'), message('odd'));
    expect((await inc(home)).status).toBe(0);
    expect(home.messages('inbox')).toEqual([message('odd')]);
    expect([home.exists('Mail/drop/tmp/1'), home.names('drop/new')]).toEqual([true, ['.hidden']]);
  });
});

test('a malformed message is kept whole, and named', async () => {
  const messages = [message('fine'), 'Subject: a\nno colon\n\nbody\n', `${'N'.repeat(300_000)}: x\n\nbody\n`];
  const home = homeWith(mbox(...messages));
  home.write('Mail/inbox/6', message('old'));
  const { status, stderr } = await inc(home, ['-silent']);
  expect(status).toBe(0);
  expect(stderr).toMatch(/^message 8 .* has no colon\nmessage 9 .* over 997 bytes\n$/);
  expect(home.messages('inbox').slice(1)).toEqual(messages);
});

test('new mail sheds the sequences of a former holder of its number, and has its mode whatever the umask', async () => {
  const home = homeWith(mbox(...THREE), 'Unseen-Sequence: unseen\nMsg-Protect: 666\n');
  home.write('Mail/inbox/.mh_sequences', 'popped: 1-2\n');
  await inc(home, ['-nochangecur']);
  expect(home.sequences('inbox')).toBe('unseen: 1-3\n');
  expect([1, 3].map((number) => fs.statSync(home.path(`Mail/inbox/${number}`)).mode & 0o777)).toEqual([0o666, 0o666]);
});

test('a missing folder is asked about, except under -silent', async () => {
  const home = homeWith(mbox(...THREE));
  const ask = vi.fn(async () => 'no');
  expect((await inc(home, ['+fresh'], { ask })).stderr).toContain('was not created');
  expect(home.read('Mail/drop')).toBe(mbox(...THREE));
  expect((await inc(home, ['+fresh', '-silent'], { ask })).status).toBe(0);
  expect(ask).toHaveBeenCalledOnce();
});

test.each([
  [['-kpop'], '-kpop is obsolete'],
  [['-audit', 'no/such/log'], 'cannot append to the audit file'],
  [['+drop'], 'cannot store mail in'],
])('inc %j moves nothing', async (args, error) => {
  const home = homeWith(mbox(...THREE));
  expect(await inc(home, args)).toMatchObject({ status: 1, stderr: expect.stringContaining(error) });
  expect([home.read('Mail/drop'), home.numbers('inbox')]).toEqual([mbox(...THREE), []]);
});

test('a reader that leaves the listing early costs no mail and no audit line', async () => {
  const home = homeWith(mbox(...THREE));
  const write = () => Promise.reject(Object.assign(new Error('broken pipe'), { code: 'EPIPE' }));
  expect(await inc(home, ['-audit', 'log'], { write })).toMatchObject({ status: 0, stderr: '' });
  expect([home.messages('inbox'), home.read('Mail/drop')]).toEqual([THREE, '']);
  expect(home.read('Mail/log').split('\n')).toHaveLength(5);
});

describe('progress', () => {
  async function onTerminal(args) {
    const home = homeWith(mbox(...THREE));
    // The shell stays until it is told to go, so that all output is read first.
    const command = ['-c', '"$@"; echo "status $?"; read line', 'sh', process.execPath, programPath('mhctl'), ...args];
    const terminal = pty.spawn('sh', command, { cols: 36, env: home.env() });
    let shown = '';
    await new Promise((resolve) =>
      terminal.onData((data) => {
        shown += data;
        if (/status \d+\r\n/.test(shown)) resolve();
      }),
    );
    terminal.kill();
    return shown;
  }

  test('shows on a terminal, and is cleared before a listing as wide as that', async () => {
    const [before, after] = (await onTerminal(['inc'])).split('\r\x1b[KIncorporating new mail');
    expect(before).toContain('Reading mail: 0.0 of 0.0 MB (100%)');
    expect(after).toContain('   3  01/01 sender@example.or  three\r\nstatus 0');
  });

  test('does not show under -silent', async () => {
    expect(await onTerminal(['inc', '-silent'])).toBe('status 0\r\n');
  });
});

testWith('strace')(
  'with no mail nothing is opened, and under -silent no code for listings or POP is loaded',
  async () => {
    const home = homeWith('');
    const opened = async () => {
      const command = [process.execPath, programPath('mhctl'), 'inc', '-silent'];
      return (await run('strace', ['-f', '-e', 'trace=openat', ...command], { env: home.env() })).stderr;
    };
    expect(await opened()).not.toMatch(/Mail\//);
    home.write('Mail/drop', mbox(...THREE));
    const trace = await opened();
    expect(trace).toContain('Mail/drop');
    expect(trace).not.toMatch(/libmime|inc-listing|fetch-/);
  },
);
