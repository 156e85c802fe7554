// No failure, crash or other writer may cost a message.
import fs from 'node:fs';
import os from 'node:os';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { END } from '../../../src/incoming/maildrop/delivery.ts';
import { PackFile } from '../../../src/incoming/maildrop/pack-file.ts';
import { lockSpool } from '../../../src/incoming/maildrop/spool-lock.ts';
import { findAtWork } from '../../../src/mh/at-work.ts';
import { lockFile } from '../../../src/mh/lock.ts';
import { readSequences } from '../../../src/mh/sequences.ts';
import { WorkDirectory } from '../../../src/store/files/work-directory.ts';
import { Staging } from '../../../src/store/intake/staging.ts';
import { Home, mbox, message } from '../../support/home.js';
import { runInProcess } from '../../support/in-process.js';
import { NMH, programPath, run, testWith } from '../../support/programs.js';
import { startUntilCall } from '../../support/strace.js';

const MARK = '\x01\x01\x01\x01\n';
const NOBODY = 65534;
const mmdf = (...messages) => messages.map((text) => MARK + text + MARK).join('');
const numbered = (count, kind = 'number') => Array.from({ length: count }, (_, index) => message(`${kind} ${index}`));
const inc = (home, args = [], extra = {}) => runInProcess(home, ['inc', '-silent', ...args], extra);
const strays = (home) => home.names('inbox').filter((name) => !/^(\d+|\.mh_sequences)$/.test(name));
const INC = [process.execPath, programPath('mhctl'), 'inc', '-silent'];

function homeWith(drop) {
  const home = new Home({ profile: 'Unseen-Sequence: unseen\n' });
  home.write('Mail/drop', drop);
  return home;
}

const traced = (home, ...options) =>
  run('strace', ['-f', '-y', '-o', home.path('trace'), ...options, ...INC], { env: home.env() });

/** What was done to the disk, in order, with repeats folded. */
async function steps(home) {
  await traced(home, '-e', 'trace=/^(fsync|syncfs|link|linkat|ftruncate|unlink|unlinkat)$');
  const KINDS = {
    'sync message': /fsync\(.*mhpopd-inc/,
    'sync all': /syncfs\(/,
    link: / link(at)?\(/,
    'sync folder and sequences': /fsync\(.*(inbox|mh_sequences)>/,
    'empty maildrop': /ftruncate\(.*drop>|unlink(at)?\(.*drop\/new/,
    'sync maildrop': /fsync\(.*drop(\/new)?>/,
  };
  const lines = home.read('trace').split('\n');
  for (const name of ['inbox', 'mh_sequences']) expect(home.read('trace')).toMatch(new RegExp(`fsync\\(.*${name}>`));
  const kinds = lines.flatMap((line) => Object.keys(KINDS).find((kind) => KINDS[kind].test(line)) ?? []);
  return kinds.filter((kind, index) => kind !== kinds[index - 1]);
}

describe('the maildrop is emptied only after the messages and the folder are synced', () => {
  const AFTER = ['link', 'sync folder and sequences', 'empty maildrop', 'sync maildrop'];
  testWith('strace')('a few messages, each by itself', async () => {
    const home = homeWith(mbox(...numbered(20)));
    expect(await steps(home)).toEqual(['sync message', ...AFTER]);
    expect(
      new Set(
        home
          .read('trace')
          .match(/fsync\(\d+<[^>]*mhpopd-inc[^>]*/g)
          .map((call) => call.split('<')[1]),
      ).size,
    ).toBe(20);
  });
  testWith('strace')('many, all at once', async () => {
    expect(await steps(homeWith(mbox(...numbered(100))))).toEqual(['sync all', ...AFTER]);
  });
  testWith('strace')('a Maildir', async () => {
    const home = new Home({ profile: 'Unseen-Sequence: unseen\n' });
    home.write('Mail/drop/new/1', message('one'));
    expect(await steps(home)).toEqual(['sync message', ...AFTER]);
  });
});

describe('a failing disk leaves the maildrop whole and the folder as it was', () => {
  const expectUnchanged = (home, drop, { status, stderr }, code) => {
    expect({ status, stderr }).toEqual({ status: 1, stderr: expect.stringContaining(code) });
    expect(home.read('Mail/drop')).toBe(drop);
    expect([home.numbers('inbox'), strays(home)]).toEqual([[], []]);
    expect(home.exists('Mail/drop.lock')).toBe(false);
  };
  test('in the middle of a message', async () => {
    const drop = mbox(...numbered(100), message('large', 'x\n'.repeat(10_000)));
    const home = homeWith(drop);
    expectUnchanged(home, drop, await run('prlimit', ['--fsize=5000', ...INC], { env: home.env() }), 'EFBIG');
  });
  testWith('strace')('when the folder cannot be synced', async () => {
    const drop = mbox(...numbered(5));
    const home = homeWith(drop);
    expectUnchanged(
      home,
      drop,
      await traced(home, '-P', home.path('Mail/inbox'), '-e', 'inject=fsync:error=EIO'),
      'EIO',
    );
  });
  for (const [count, fault] of [
    [5, '/^link:error=ENOSPC:when=3'],
    [100, 'syncfs:error=EIO'],
    [200, '/^mkdir:error=ENOSPC:when=4'],
  ]) {
    testWith('strace')(`${fault} with ${count} messages`, async () => {
      const drop = mbox(...numbered(count));
      const home = homeWith(drop);
      expectUnchanged(home, drop, await traced(home, '-e', `inject=${fault}`), /E[A-Z]+/.exec(fault)[0]);
    });
  }
});

describe('after SIGKILL the next run has every message whole, and clears what was left', () => {
  for (const [call, copies, file] of [
    ['/^mkdir:when=3', 100],
    ['syncfs', 100],
    ['/^link:when=11', 110],
    ['ftruncate', 200, 'Mail/drop'],
    ['/^unlink:when=30', 100],
  ]) {
    testWith('strace')(`at ${call}`, async () => {
      const messages = numbered(100);
      const home = homeWith(mbox(...messages));
      const only = file ? ['-P', home.path(file)] : [];
      expect((await traced(home, ...only, '-e', `inject=${call}:signal=KILL`)).signal).toBe('SIGKILL');
      expect(strays(home)).not.toEqual([]);
      fs.appendFileSync(home.path('Mail/drop'), mbox(message('later')));
      expect((await inc(home)).status).toBe(0);
      const stored = home.messages('inbox');
      expect([stored.length, stored.slice(-101)]).toEqual([copies + 1, [...messages, message('later')]]);
      expect(messages).toEqual(expect.arrayContaining(stored.slice(0, -101)));
      expect(strays(home)).toEqual([]);
    });
  }
});

testWith('strace')('what a killed run left is cleared also when there is no new mail', async () => {
  const home = homeWith(mbox(...numbered(100)));
  await traced(home, '-e', 'inject=/^unlink:when=30:signal=KILL');
  expect(strays(home)).not.toEqual([]);
  expect((await inc(home)).stderr).toContain('no mail');
  expect([home.messages('inbox'), strays(home)]).toEqual([numbered(100), []]);
});

testWith('strace')('a large maildrop leaves the cache as it is read, unless it is to be kept', async () => {
  const large = message('large', 'x\n'.repeat(5_000_000));
  const home = homeWith(mbox(large));
  const dropped = async (...args) => {
    const { stderr } = await run('strace', ['-e', 'trace=/fadvise', ...INC, ...args], { env: home.env() });
    return Array.from(stderr.matchAll(/, (\d+, \d+), POSIX_FADV_DONTNEED\) = 0/g), ([, range]) => range);
  };
  expect(await dropped('-notruncate')).toEqual([]);
  expect(await dropped()).toEqual(['0, 4194304', '4194304, 4194304']);
  expect(home.messages('inbox').map((text) => text === large)).toEqual([true, true]);
});

describe('an interrupted command leaves no lock and no half-done work', () => {
  /** The signal comes with the `when`th such call on the file. The delay then makes the event loop turn. */
  function interrupt(home, args, signal, call, file, when = 1) {
    const inject = `inject=${call}:signal=${signal}:delay_exit=50000:when=${when}`;
    const only = file ? ['-P', home.path(file)] : [];
    const command = [process.execPath, programPath('mhctl'), ...args];
    return run('strace', ['-o', home.path('trace'), ...only, '-e', inject, ...command], { env: home.env() });
  }
  const large = message('large', 'x\n'.repeat(500_000));

  for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP']) {
    testWith('strace')(`inc, by ${signal} while it reads`, async () => {
      const drop = mbox(...numbered(200), large);
      const home = homeWith(drop);
      expect((await interrupt(home, ['inc'], signal, 'pread64', 'Mail/drop', 3)).signal).toBe(signal);
      expect([home.names('inbox'), home.exists('Mail/drop.lock')]).toEqual([[], false]);
      expect(home.read('Mail/drop') === drop).toBe(true);
    });
  }

  testWith('strace')('inc, while it files: the mail is stored once', async () => {
    const home = homeWith(mbox(...numbered(100)));
    expect((await interrupt(home, ['inc'], 'SIGINT', '/^link', 'Mail/inbox/11')).signal).toBe('SIGINT');
    expect([home.messages('inbox'), home.read('Mail/drop')]).toEqual([numbered(100), '']);
    expect([strays(home), home.exists('Mail/drop.lock')]).toEqual([[], false]);
  });

  testWith('strace')('the inc of mhctl rules --inc', async () => {
    const home = homeWith(mbox(large));
    home.write('.mhpopdrc', `incproc: builtin\nrulesfile: ${home.write('rules', '')}\n`);
    expect((await interrupt(home, ['rules', '--inc'], 'SIGINT', 'pread64', 'Mail/drop', 3)).signal).toBe('SIGINT');
    expect([strays(home), home.exists('Mail/drop.lock')]).toEqual([[], false]);
  });

  testWith('strace')('packf -file', async () => {
    const home = homeWith(mbox(message('old')));
    home.fill('inbox', [large]);
    const args = ['packf', '-file', home.path('Mail/drop')];
    expect((await interrupt(home, args, 'SIGINT', 'pwrite64', 'Mail/drop')).signal).toBe('SIGINT');
    expect([home.read('Mail/drop').slice(0, 500), home.exists('Mail/drop.lock')]).toEqual([
      mbox(message('old')),
      false,
    ]);
  });

  testWith('strace')('rmm, with a dot lock on the sequences', async () => {
    const home = new Home({ profile: 'datalocking: dot\n' });
    home.fill('inbox', numbered(3));
    home.write('Mail/inbox/.mh_sequences', 'cur: 1\n');
    expect((await interrupt(home, ['rmm', 'all'], 'SIGINT', '/^rename', 'Mail/inbox/1')).signal).toBe('SIGINT');
    expect(home.exists('Mail/inbox/.mh_sequences.lock')).toBe(false);
  });

  testWith('strace')('send, while it writes a message', async () => {
    const home = new Home();
    home.write('.mhpopdrc', 'relay: none\n');
    home.write('Mail/draft', `To: ${os.userInfo().username}@localhost\n\nText.\n`);
    expect((await interrupt(home, ['send'], 'SIGINT', 'fchmod')).signal).toBe('SIGINT');
    expect([strays(home), home.exists('Mail/draft')]).toEqual([[], true]);
  });
});

testWith('strace')('a program ends though the file that takes its output cannot be synced', async () => {
  const home = homeWith(mbox(message('one')));
  const log = home.write('log', '');
  const logged = ['sh', '-c', 'exec timeout -s KILL 20 "$@" -nosilent >"$0" 2>&1', log, ...INC];
  const failing = ['-f', '-o', home.path('trace'), '-P', log, '-e', 'inject=fsync:error=EIO'];
  expect((await run('strace', [...failing, ...logged], { env: home.env() })).status).toBe(0);
  expect(home.read('log')).toMatch(/^Incorporating.*Body of one[^\n]*\n$/s);
});

test("the files of a run that is still going are not cleared by another's", async () => {
  const home = homeWith(mbox(message('one')));
  const staging = new Staging(await WorkDirectory.create(home.path('Mail/inbox')), 0o600);
  await staging.startFile();
  await inc(home);
  expect(fs.existsSync(staging.path(0))).toBe(true);
  await staging.remove();
  expect(strays(home)).toEqual([]);
});

test('no descriptor stays open, whether a run succeeds or fails', async () => {
  const home = homeWith(mbox(...numbered(100)));
  for (const args of [['+drop'], ['-audit', 'log', '-notruncate'], []]) await inc(home, args);
  expect(home.numbers('inbox')).toHaveLength(200);
  const open = fs.readdirSync('/proc/self/fd').map((fd) => `/proc/self/fd/${fd}`);
  const files = open.filter((link) => fs.existsSync(link)).map((link) => fs.readlinkSync(link));
  expect(files.filter((file) => file.startsWith(home.directory))).toEqual([]);
});

test('mail is stored once even when the sequences cannot be written', async () => {
  const home = homeWith(mbox(message('one')));
  home.mkdir('Mail/inbox/.mh_sequences');
  expect(await inc(home)).toMatchObject({ status: 0, stderr: expect.stringContaining('cannot read the sequences') });
  expect([home.messages('inbox'), home.read('Mail/drop')]).toEqual([[message('one')], '']);
});

describe('locks', () => {
  test.each(['fcntl', 'flock', 'dot'])('a writer that honours only %s is kept out, and waited for', async (method) => {
    const text = mbox(message('one'));
    const home = homeWith(text.slice(0, 60));
    const drop = home.path('Mail/drop');
    const ours = await lockSpool(drop, { method: 'fcntl' });
    await expect(lockFile(drop, { method, waitMs: 0 })).rejects.toThrow('is locked');
    await ours.release();

    const theirs = await lockFile(drop, { method });
    const running = inc(home);
    await expect(lockSpool(drop, { method: 'fcntl', waitMs: 100 })).rejects.toThrow('is locked');
    fs.appendFileSync(drop, text.slice(60));
    theirs.release();
    expect((await running).status).toBe(0);
    expect(home.messages('inbox')).toEqual([message('one')]);
  });

  test.each(['file', 'Maildir'])('runs that start together take each message of a %s once', async (kind) => {
    const home = new Home();
    const messages = numbered(100);
    if (kind === 'file') home.write('Mail/drop', mbox(...messages));
    else for (const [index, text] of messages.entries()) home.write(`Mail/drop/new/${1000 + index}`, text);
    const results = await Promise.all([inc(home), inc(home), inc(home)]);
    expect(results.map(({ status }) => status).sort()).toEqual([0, 1, 1]);
    expect(home.messages('inbox')).toEqual(messages);
  });

  test('an unknown spoollocking in mts.conf is an error', async () => {
    const home = homeWith(mbox(message('one')));
    const env = { MHMTSCONF: home.write('mts.conf', 'spoollocking: magic\n') };
    expect((await inc(home, [], { env })).stderr).toContain('spoollocking is "magic"');
  });
});

describe('mail from a writer that takes no lock', () => {
  /** Changes the maildrop after inc has read it. */
  async function incWith(home, change) {
    const { sync } = Staging.prototype;
    const spy = vi.spyOn(Staging.prototype, 'sync').mockImplementationOnce(function () {
      change(home.path('Mail/drop'));
      return sync.call(this);
    });
    onTestFinished(() => spy.mockRestore());
    return inc(home);
  }
  const [one, two, three] = numbered(3);

  test.each([
    ['mbox', mbox],
    ['MMDF', mmdf],
  ])('is taken too when it comes late, in %s', async (_name, pack) => {
    const home = homeWith(pack(one, two));
    expect((await incWith(home, (drop) => fs.appendFileSync(drop, pack(three)))).status).toBe(0);
    expect([home.messages('inbox'), home.read('Mail/drop')]).toEqual([[one, two, three], '']);
    expect(home.sequences('inbox')).toBe('cur: 1\nunseen: 1-3\n');
  });

  test.each([
    ['mbox', mbox],
    ['MMDF', mmdf],
  ])('is taken again in full when it was unfinished, in %s', async (_name, pack) => {
    const home = homeWith(pack(one, two).slice(0, -12));
    await incWith(home, (drop) => fs.appendFileSync(drop, pack(two).slice(-12)));
    expect(home.messages('inbox').toSpliced(1, 1)).toEqual([one, two]);
  });

  test('stays when the start of the file was rewritten at the same length', async () => {
    const long = message('long', 'x\n'.repeat(5000));
    const home = homeWith(mbox(one, long));
    fs.utimesSync(home.path('Mail/drop'), 1, 1);
    expect((await incWith(home, (drop) => fs.writeFileSync(drop, mbox(two, long)))).status).toBe(1);
    expect(home.read('Mail/drop')).toBe(mbox(two, long));
  });

  test('stays in a Maildir when its file grew after it was read', async () => {
    const home = new Home();
    const file = home.write('Mail/drop/new/1', one);
    expect((await incWith(home, () => fs.appendFileSync(file, 'the rest\n'))).status).toBe(1);
    expect(home.read(file)).toBe(`${one}the rest\n`);
  });

  test("is neither overwritten nor cut off in packf's file", async () => {
    const home = homeWith(mbox(one));
    const packFile = await PackFile.open(home.profile(), home.path('Mail/drop'), 'fcntl');
    fs.appendFileSync(home.path('Mail/drop'), mbox(two));
    await expect(packFile.add([Buffer.from(three), END]).finally(() => packFile.close())).rejects.toThrow('no lock');
    expect(home.read('Mail/drop')).toBe(mbox(one, two));
  });

  test('stays when the file was rewritten', async () => {
    const home = homeWith(mbox(one));
    expect((await incWith(home, (drop) => fs.writeFileSync(drop, mbox(two)))).stderr).toContain('was not emptied');
    expect([home.messages('inbox'), home.read('Mail/drop')]).toEqual([[one], mbox(two)]);
  });
});

describe('in a spool directory that the user cannot write to', () => {
  const testAsNobody = testWith('root', { 'liblockfile-bin': 'dotlockfile' });

  /** `group` may write to the spool. With "mail" that includes the setgid dotlockfile. */
  async function setUp(group, profile = '') {
    const home = new Home({ uid: NOBODY, gid: NOBODY, profile });
    fs.mkdirSync(home.path('spool'));
    await run('chgrp', [group, home.path('spool')]);
    fs.chmodSync(home.path('spool'), 0o2775);
    const drop = home.write('spool/reader', mbox(message('one')));
    // nobody may be unable to read the installation, so the one capability for that is kept.
    const keep = ['--inh-caps=+dac_read_search', '--ambient-caps=+dac_read_search'];
    const asNobody = ['setpriv', `--reuid=${NOBODY}`, `--regid=${NOBODY}`, '--clear-groups', ...keep];
    const command = ['env', `MAILDROP=${drop}`, ...asNobody, ...INC];
    return { home, drop, command, start: () => run(command[0], command.slice(1), { env: home.env() }) };
  }

  testWith('root', 'strace', { 'liblockfile-bin': 'dotlockfile' })(
    'the dot lock is taken through dotlockfile',
    async () => {
      const { home, drop, command } = await setUp('mail', 'spoollocking: dot\n');
      const { exit } = await startUntilCall(home, command, { call: 'ftruncate', delayMs: 300 });
      expect(fs.existsSync(`${drop}.lock`)).toBe(true);
      expect(await exit).toBe(0);
      expect([home.messages('inbox'), fs.readdirSync(home.path('spool'))]).toEqual([[message('one')], ['reader']]);
    },
  );

  testWith('root', 'strace', { 'liblockfile-bin': 'dotlockfile' })('Ctrl-C gives that lock back', async () => {
    const { home, drop, command } = await setUp('mail', 'spoollocking: dot\n');
    const inject = ['-P', drop, '-e', 'inject=pread64:signal=INT:delay_exit=50000:when=2'];
    expect((await run('strace', [...inject, ...command], { env: home.env() })).signal).toBe('SIGINT');
    expect(fs.readdirSync(home.path('spool'))).toEqual(['reader']);
  });

  testAsNobody('with no way to take it, the other locks serve', async () => {
    const { home, start } = await setUp('root');
    expect(await start()).toMatchObject({ status: 0, stderr: '' });
    expect([home.messages('inbox'), home.read('spool/reader')]).toEqual([[message('one')], '']);
  });

  testAsNobody('unless it is the configured one', async () => {
    const { home, start } = await setUp('root', 'spoollocking: dot\n');
    expect((await start()).stderr).toContain('cannot take the dot lock');
    expect(home.numbers('inbox')).toEqual([]);
  });

  testAsNobody('a maildrop that cannot be emptied is refused', async () => {
    const { home, drop, start } = await setUp('root');
    fs.chmodSync(drop, 0o400);
    expect((await start()).stderr).toContain('cannot be emptied (EACCES); -notruncate');
    expect(home.numbers('inbox')).toEqual([]);
  });
});

async function workBesideNmh() {
  const ROUNDS = 3;
  const home = homeWith('');
  home.fill('inbox', numbered(ROUNDS, 'old'));
  home.write('Mail/inbox/.mh_sequences', 'cur: 1\n');
  const fetched = numbered(2 * ROUNDS, 'fetched');
  // inc runs at the worst moment, when nmh has read the sequences and is about to write them.
  const overlap = async (command, input, text) => {
    const { exit } = await startUntilCall(home, command, { call: 'ftruncate', delayMs: 100, input });
    fs.appendFileSync(home.path('Mail/drop'), mbox(text));
    expect(await Promise.all([inc(home), exit])).toEqual([{ status: 0, stdout: '', stderr: '' }, 0]);
  };
  for (const [round, text] of numbered(ROUNDS, 'stored').entries()) {
    await overlap(['/usr/lib/mh/rcvstore', '+inbox'], text, fetched[2 * round]);
    await overlap(
      [`${NMH}/mark`, '+inbox', `${round + 1}`, '-seq', 'marked', '-add', '-nozero'],
      '',
      fetched[2 * round + 1],
    );
  }
  expect(home.messages('inbox').sort()).toEqual(
    [...numbered(ROUNDS, 'old'), ...numbered(ROUNDS, 'stored'), ...fetched].sort(),
  );
  const sequences = await readSequences(home.profile(), home.path('Mail/inbox'));
  expect([`${sequences.get('marked')}`, `${sequences.get('unseen')}`]).toEqual([
    `1-${ROUNDS}`,
    `${ROUNDS + 1}-${4 * ROUNDS}`,
  ]);
}

testWith('nmh', 'strace')(
  'mark and rcvstore in a loop beside inc lose no message and no sequence update',
  workBesideNmh,
);

test('a number that rcvstore takes while inc files its messages is passed over', async () => {
  const [one, two, three] = numbered(3);
  const home = homeWith(mbox(one, two, three));
  const { linkSync } = fs;
  const spy = vi.spyOn(fs, 'linkSync').mockImplementationOnce((...args) => {
    // As rcvstore does it, which would wait here for the lock on the sequences.
    linkSync(home.write('stored', message('stored')), home.path('Mail/inbox/1'));
    linkSync(...args);
  });
  onTestFinished(() => spy.mockRestore());
  const { stdout } = await inc(home, ['-nosilent', '-format', '%(msg) %{subject}']);
  const listed = [...stdout.matchAll(/^(\d) (.*)$/gm)];
  expect(listed.map(([, number]) => home.read(`Mail/inbox/${number}`))).toEqual([one, two, three]);
  expect(home.read('Mail/inbox/1')).toBe(message('stored'));
  expect(home.sequences('inbox')).toBe('cur: 2\nunseen: 2-4\n');
});

testWith('nmh')("nmh's inc, when it starts while ours holds the maildrop, goes first", async () => {
  const home = homeWith(mbox(message('one')));
  const { sync } = Staging.prototype;
  let theirs;
  const spy = vi.spyOn(Staging.prototype, 'sync').mockImplementationOnce(async function () {
    theirs = home.nmh(['inc', '-silent']);
    await vi.waitUntil(
      () => findAtWork(['inc'], { profile: home.profile(), directory: home.path('Mail/inbox') }),
      30_000,
    );
    return sync.call(this);
  });
  onTestFinished(() => spy.mockRestore());
  expect((await inc(home)).stderr).toBe('no mail to incorporate\n');
  expect([(await theirs).status, home.messages('inbox'), strays(home)]).toEqual([0, [message('one')], []]);
});
