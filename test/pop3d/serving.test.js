import { execFileSync } from 'node:child_process';
import fs from 'node:fs';
import { describe, expect, test } from 'vitest';
import { crlf } from '../support/clients.js';
import { loadCorpus } from '../support/corpus.js';
import { message } from '../support/home.js';
import { testWith } from '../support/programs.js';
import { Site } from '../support/servers.js';

const [one, two, three] = ['one', 'two', 'three'].map((subject) => message(subject));

test('a whole session, from greeting to QUIT', async () => {
  const site = new Site();
  site.home.fill('inbox', [one, two]);
  const client = await site.pop3();
  const [first, second] = [crlf(one).length, crlf(two).length];
  expect(await client.send('STAT')).toBe(`+OK 2 ${first + second}`);
  expect(await client.lines('LIST')).toEqual([`1 ${first}`, `2 ${second}`]);
  expect(await client.retr(2)).toBe(crlf(two));
  expect(await client.lines('CAPA')).toEqual(expect.arrayContaining(['TOP', 'UIDL', 'PIPELINING', 'USER']));
  expect(await client.quit()).toBe('+OK bye');
  await site.mhpopd.waitFor(
    new RegExp(`disconnect conn=\\w+ address=127.0.0.1 user=reader retrieved=1 deleted=0 octets=${second} reason=quit`),
  );
  // RETR alone changes nothing.
  expect(site.home.names('inbox')).toEqual(['1', '2']);
});

test('commands that come in one write with the login are all answered, also after a half-close', async () => {
  const site = new Site();
  site.home.fill('inbox', [one]);
  const client = await site.connectPop3();
  client.socket.end(`user reader\npass correct horse\n${'noop\n'.repeat(30_000)}top 1 0\nquit\n`);
  const lines = await client.rest();
  expect(lines.filter((line) => line === '+OK')).toHaveLength(30_001);
  expect(lines.slice(-4)).toEqual(['Subject: one', '', '.', '+OK bye']);
});

test('only messages are served, in the order of their numbers', async () => {
  const site = new Site();
  const { home } = site;
  for (const stray of [',5', '#5', '5.orig', '05', '0', '2024/1']) home.write(`Mail/inbox/${stray}`, message('stray'));
  home.write('Mail/inbox/10', two);
  home.write('Mail/inbox/9', one);
  fs.symlinkSync(home.write('elsewhere', three), home.path('Mail/inbox/11'));
  fs.symlinkSync('gone', home.path('Mail/inbox/12'));
  fs.symlinkSync('13', home.path('Mail/inbox/13'));
  fs.symlinkSync('/dev/zero', home.path('Mail/inbox/14'));
  execFileSync('mkfifo', [home.path('Mail/inbox/15')]);
  expect(await site.download()).toEqual([one, two, three]);
});

test('my-folders names the folders and their order; one that is missing is empty', async () => {
  const site = new Site({ rc: 'my-folders: lists/nmh missing\n  +inbox inbox' });
  site.home.fill('inbox', [one]);
  site.home.fill('lists/nmh', [two]);
  site.home.fill('private', [three]);
  expect(await site.download()).toEqual([two, one]);
});

test('Path and Inbox say where the mail is, and an edit counts at the next login', async () => {
  const site = new Site({ profile: 'Inbox: first' });
  site.home.fill('first', [one]);
  site.home.write('Post/second/1', two);
  site.home.write('absolute/second/1', three);
  expect(await site.download()).toEqual([one]);
  site.home.write('.mhpopdrc', 'path: Post\nINBOX: second');
  expect(await site.download()).toEqual([two]);
  site.home.write('.mhpopdrc', `Path: ${site.home.path('absolute')}\nInbox: second`);
  expect(await site.download()).toEqual([three]);
});

test('a large message arrives whole, with dots at every chunk boundary', async () => {
  const site = new Site();
  const big = message('big', `${'.\n'.repeat(400_000)}${'x'.repeat(1 << 20)}\n`);
  site.home.fill('inbox', [big, one]);
  const client = await site.pop3();
  expect(await client.sizes()).toEqual([crlf(big).length, crlf(one).length]);
  expect((await client.retr(1)) === crlf(big)).toBe(true);
  expect(await client.lines('TOP 1 2')).toEqual([...big.split('\n').slice(0, 4), '.', '.']);
  expect(await client.retr(2)).toBe(crlf(one));
});

describe('reportmail', () => {
  test.each([
    ['never', false, false],
    ['nomail', true, false],
    ['mail', false, true],
    ['any', true, true],
  ])('%s', async (mode, whenEmpty, whenMail) => {
    const site = new Site({ rc: `reportmail: ${mode}` });
    expect(await site.download()).toEqual(
      whenEmpty ? [expect.stringContaining('Subject: Mail report: no messages')] : [],
    );
    site.home.fill('inbox', [one]);
    const report = expect.stringContaining(`\n${site.home.path('Mail/inbox/1')} ${crlf(one).length}\n`);
    expect(await site.download()).toEqual(whenMail ? [one, report] : [one]);
  });

  test('each report has its true size and a new UID, and to delete it touches no file', async () => {
    const site = new Site({ rc: 'reportmail: any\nrmmproc: builtin' });
    site.home.fill('inbox', [one]);
    const [first, second] = [await site.pop3(), await site.pop3()];
    expect((await first.sizes())[1]).toBe((await first.retr(2)).length);
    expect((await first.uids())[1]).not.toBe((await second.uids())[1]);
    await first.send('DELE 2');
    expect(await first.quit()).toBe('+OK bye');
    expect(site.home.messages('inbox')).toEqual([one]);
  });
});

testWith('nmh')(
  'the corpus comes through byte-exact, and keeps its UIDs across folder -pack, sortm, anno and a restart',
  async () => {
    const site = new Site();
    const { home } = site;
    const corpus = loadCorpus().map((bytes) => bytes.toString('latin1'));
    expect(corpus).toHaveLength(6046);
    for (const [index, text] of corpus.entries())
      fs.writeFileSync(home.path(`Mail/inbox/${3 * index + 2}`), text, 'latin1');

    // What each UID stands for, with any annotation taken off.
    const download = async () => {
      const client = await site.pop3();
      const [uids, sizes] = [await client.uids(), await client.sizes()];
      client.write(uids.map((_, index) => `RETR ${index + 1}\r\n`).join(''));
      const messages = new Map();
      for (const [index, uid] of uids.entries()) {
        await client.line();
        const text = (await client.body()).map((line) => `${line}\r\n`).join('');
        if (text.length !== sizes[index]) throw new Error(`message ${index + 1} is not of the size that LIST gave`);
        messages.set(uid, text.replace(/^(Replied: .*\r\n)+/, ''));
      }
      await client.quit();
      return messages;
    };
    const before = await download();
    const expected = corpus.map((text) => crlf(text.endsWith('\n') ? text : `${text}\n`));
    expect(before.size).toBe(6046);
    expect([...before.values()].findIndex((text, index) => text !== expected[index])).toBe(-1);

    const expectSame = async () => {
      const after = await download();
      expect(after.size).toBe(6046);
      expect([...after].filter(([uid, text]) => before.get(uid) !== text).map(([uid]) => uid)).toEqual([]);
      return [...after.keys()];
    };
    for (const command of [
      'folder +inbox -pack',
      'sortm +inbox',
      'anno +inbox 1-300 -component Replied -text friend@example.org',
    ]) {
      expect((await home.nmh(command.split(' '))).status).toBe(0);
      await expectSame();
    }
    expect(home.read('Mail/inbox/300')).toMatch(/^Replied: /);
    await site.mhpopd.stop();
    await site.start('mhpopd');
    expect(await expectSame()).not.toEqual([...before.keys()]);
    expect((await home.nmh(['folders', '-recurse', '-fast'])).stdout).toBe('inbox\n');
  },
  180_000,
);

test('a message that was read ahead for one client is not mixed up with those of another', async () => {
  const site = new Site();
  const messages = Array.from({ length: 60 }, (_, index) => message(`number ${index}`));
  site.home.fill('inbox', messages);
  const [first, second] = [await site.pop3(), await site.pop3()];
  for (let index = 0; index < 30; index++) {
    expect(await first.retr(index + 1)).toBe(crlf(messages[index]));
    if (index % 3 === 0) continue;
    expect(await second.retr(index + 31)).toBe(crlf(messages[index + 30]));
  }
  expect(await first.retr(5)).toBe(crlf(messages[4]));
});
