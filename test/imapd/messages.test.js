// UIDs, bytes and flags, while nmh works on the same folders.
import fs from 'node:fs';
import { describe, expect } from 'vitest';
import { withLf } from '../../src/imapd/upload.ts';
import { crlf } from '../support/clients.js';
import { message } from '../support/home.js';
import { literal } from '../support/imap-client.js';
import { testWith } from '../support/programs.js';
import { eventually, gate } from '../support/servers.js';
import {
  appending,
  bytesOf,
  flagsOf,
  imapSite,
  mailOf,
  nmh,
  one,
  outcome,
  pushed,
  selected,
  startIdling,
  stopIdling,
  three,
  two,
} from './site.js';

const test = testWith('nmh');

describe('UIDs and bytes', () => {
  test('stay as they are after pack, sortm, anno and a restart, and the order is that of the UIDs', async () => {
    const site = imapSite();
    const client = await selected(site);
    expect(client.validity).toBeGreaterThan(0);
    expect(client.validity).toBeLessThan(2 ** 32);
    await nmh(site, 'rmm +inbox 1');
    expect(await client.ok('NOOP')).toContain('* 1 EXPUNGE');
    await nmh(site, 'folder +inbox -pack');
    await nmh(site, 'sortm +inbox -textfield subject -limit 0');
    expect(site.home.messages('inbox')).toEqual([three, two]);
    await nmh(site, 'anno +inbox 1 -component X-Note -text remember');
    await nmh(site, 'anno +inbox 2 -component X-Note -text remember -noinplace');
    expect(await client.ok('NOOP')).toEqual([]);
    expect(await mailOf(client)).toEqual({ 2: two, 3: three });
    expect(await client.ok('FETCH 1 (UID RFC822.SIZE)')).toEqual([`* 1 FETCH (UID 2 RFC822.SIZE ${crlf(two).length})`]);

    await site.mhimapd.stop();
    await site.start('mhimapd');
    const later = await selected(site);
    expect([later.validity, await mailOf(later)]).toEqual([client.validity, { 2: two, 3: three }]);
  });

  test('an edit makes a new message, also through a link in another folder', async () => {
    const site = imapSite();
    site.home.mkdir('Mail/other');
    await nmh(site, 'refile -src +inbox 3 -link +other');
    const client = await selected(site);
    fs.appendFileSync(site.home.path('Mail/inbox/2'), 'More.\n');
    expect(await client.ok('NOOP')).toEqual(expect.arrayContaining(['* 2 EXPUNGE', '* 3 EXISTS']));
    fs.appendFileSync(site.home.path('Mail/other/1'), 'More.\n');
    expect(await mailOf(await selected(site))).toEqual({ 1: one, 4: `${two}More.\n`, 5: `${three}More.\n` });
  });

  test('messages that have gained links elsewhere are read, large ones too', async () => {
    const site = imapSite();
    const mail = Array.from({ length: 12 }, (_, index) => message(`m${index}`, 'A line.\n'.repeat(index * 5000)));
    site.home.fill('inbox', mail);
    site.home.mkdir('Mail/other');
    const client = await selected(site);
    await nmh(site, 'refile -src +inbox all -link +other');
    await nmh(site, 'anno +inbox last -component X-Note -text remember');
    expect(Object.values(await mailOf(client))).toEqual(mail);
  });

  test('a message keeps the annotations that it came with, and a last line that has no end gets none', async () => {
    const site = imapSite();
    const mail = [one, `Replied: yes\n${one}`, `${two}No end`, ''];
    site.home.fill('inbox', mail);
    const client = await selected(site);
    expect(Object.values(await bytesOf(client))).toEqual(mail.map(crlf));
    expect(await client.ok('FETCH 3 RFC822.SIZE')).toEqual([`* 3 FETCH (RFC822.SIZE ${crlf(mail[2]).length})`]);
  });

  test("INTERNALDATE is the file's time when it was first seen, and APPEND sets it", async () => {
    const site = imapSite();
    const file = site.home.path('Mail/inbox/1');
    fs.utimesSync(file, new Date(), new Date('2015-03-04T05:06:07Z'));
    const client = await selected(site);
    await nmh(site, 'anno +inbox 1 -component X-Note -text remember');
    await client.ok(appending('INBOX', two, '"02-Jan-2020 03:04:05 +0100" '));
    const dates = (await client.ok('FETCH 1,4 INTERNALDATE')).map((each) => new Date(/"(.*)"/.exec(each)[1]));
    expect(dates).toEqual([new Date('2015-03-04T05:06:07Z'), new Date('2020-01-02T02:04:05Z')]);
    expect(fs.statSync(site.home.path('Mail/inbox/4')).mtime).toEqual(dates[1]);
  });

  test('QRESYNC tells what nmh removed and marked while the client was away', async () => {
    const site = imapSite();
    const { validity, modseq } = await selected(site);
    await nmh(site, 'rmm +inbox 2');
    await nmh(site, 'mark +inbox 3 -sequence flagged');
    const client = await site.imap();
    await client.ok('ENABLE QRESYNC');
    const responses = await client.ok(`SELECT INBOX (QRESYNC (${validity} ${modseq}))`);
    expect(responses.filter((each) => /VANISHED|FETCH/.test(each))).toEqual([
      '* VANISHED (EARLIER) 2',
      expect.stringMatching(/^\* 2 FETCH \(UID 3 FLAGS \(\\Flagged \\Seen\) MODSEQ/),
    ]);
  });
});

describe('flags', () => {
  for (const [profile, unseen] of [
    ['Unseen-Sequence: u\n', 'u'],
    ['', 'unseen'],
  ]) {
    test(`follow the sequences ${unseen}, flagged and replied, both ways, and rewrite no file`, async () => {
      const site = imapSite({ profile });
      const client = await selected(site);
      await nmh(site, `mark +inbox 1 -sequence ${unseen}`);
      await nmh(site, 'mark +inbox 2 -sequence flagged');
      await nmh(site, 'mark +inbox 3 -sequence replied');
      expect(await flagsOf(client)).toEqual({ 1: '', 2: '\\Flagged \\Seen', 3: '\\Answered \\Seen' });
      await client.ok('STORE 1 FLAGS (\\Seen \\Flagged \\Answered)');
      await client.ok('STORE 2:3 FLAGS ()');
      const sequences = (await nmh(site, 'mark +inbox -list')).split('\n').filter((line) => /^[urf]/.test(line));
      expect(sequences.sort()).toEqual(['flagged: 1', 'replied: 1', `${unseen}: 2-3`]);
      await client.ok('FETCH 2 BODY[]');
      expect(await nmh(site, `pick +inbox ${unseen}`)).toBe('3\n');
      expect(site.home.messages('inbox')).toEqual([one, two, three]);
    });
  }

  test('the annotations Replied and Forwarded give flags, which a client can clear', async () => {
    const site = imapSite();
    const client = await selected(site);
    await nmh(site, 'anno +inbox 1 -component Replied -text friend@example.org');
    await nmh(site, 'mark +inbox 1 -sequence replied');
    await nmh(site, 'anno +inbox 2 -component Forwarded -text friend@example.org');
    await nmh(site, 'anno +inbox 3 -component Replied');
    expect(await flagsOf(client)).toEqual({ 1: '\\Answered \\Seen', 2: '\\Seen $Forwarded', 3: '\\Answered \\Seen' });
    await client.ok('STORE 1:3 -FLAGS (\\Answered $forwarded)');
    await nmh(site, 'sortm +inbox -textfield subject -limit 0');
    expect(await flagsOf(client)).toEqual({ 1: '\\Seen', 2: '\\Seen', 3: '\\Seen' });
  });

  test('\\Deleted, \\Draft and keywords stay with their message, and no sequence gets one expunged', async () => {
    const site = imapSite();
    const client = await selected(site);
    await client.ok('STORE 2 +FLAGS (\\Deleted \\Draft Work)');
    await client.ok('STORE 3 +FLAGS (WORK)');
    await nmh(site, 'mark +inbox 1 -sequence deleted');
    await nmh(site, 'sortm +inbox -textfield subject -limit 0');
    expect(await flagsOf(client)).toEqual({ 1: '\\Seen', 2: '\\Deleted \\Seen \\Draft Work', 3: '\\Seen Work' });
    await client.ok('EXPUNGE');
    expect(site.home.messages('inbox')).toEqual([one, three]);
  });

  test('UNCHANGEDSINCE spares a message that nmh has marked since', async () => {
    const site = imapSite();
    const client = await selected(site);
    await nmh(site, 'mark +inbox 2 -sequence flagged');
    expect(await outcome(client, `STORE 1:2 (UNCHANGEDSINCE ${client.modseq}) +FLAGS (\\Draft)`)).toBe(
      'OK [MODIFIED 2]',
    );
    expect(await flagsOf(client)).toMatchObject({ 1: '\\Seen \\Draft', 2: '\\Flagged \\Seen' });
  });

  test('only the first session to see a message has it as \\Recent', async () => {
    const site = imapSite();
    expect(await (await site.imap()).ok('EXAMINE INBOX')).toContain('* 3 RECENT');
    expect(await (await site.imap()).ok('SELECT INBOX')).toContain('* 3 RECENT');
    expect(await (await site.imap()).ok('SELECT INBOX')).toContain('* 0 RECENT');
  });

  test('an idling client hears of what nmh, POP3 and another session do', async () => {
    const site = imapSite({ rc: 'rmmproc: builtin' });
    const [client, other] = [await selected(site), await selected(site)];
    await startIdling(client);
    await nmh(site, 'mark +inbox 1 -sequence flagged');
    await pushed(client, /^\* 1 FETCH.*Flagged/);
    await nmh(site, 'mark +inbox 3 -sequence replied -nopublic');
    await pushed(client, /^\* 3 FETCH.*Answered/);
    await other.ok('STORE 2 +FLAGS (Work)');
    await pushed(client, /^\* 2 FETCH.*Work/);
    const pop3 = await site.pop3();
    await pop3.send('DELE 2');
    await pop3.quit();
    await pushed(client, /^\* 2 EXPUNGE/);
    expect((await stopIdling(client)).at(-1)).toBe('a OK');
  });
});

describe('EXPUNGE', () => {
  async function deleting(site, set = '2') {
    const client = await selected(site);
    await client.ok(`STORE ${set} +FLAGS.SILENT (\\Deleted)`);
    return client;
  }

  test("leaves rmm's backup, and takes the number out of the sequences", async () => {
    const site = imapSite();
    await nmh(site, 'mark +inbox all -sequence mine');
    expect(await (await deleting(site)).ok('EXPUNGE')).toContain('* 2 EXPUNGE');
    expect([site.home.read('Mail/inbox/,2'), site.home.messages('inbox')]).toEqual([two, [one, three]]);
    expect(site.home.sequences('inbox')).toContain('mine: 1 3\n');
  });

  test('leaves no backup where the profile has rmm -unlink', async () => {
    const site = imapSite({ profile: 'rmm: -unlink\n' });
    await (await deleting(site)).ok('CLOSE');
    expect(site.home.names('inbox')).toEqual(['1', '3']);
  });

  test("runs the MH profile's rmmproc, and says so if that fails or keeps a message", async () => {
    const site = imapSite();
    const rmmproc = site.home.script('rmmproc', 'echo no way; exit 1');
    fs.appendFileSync(site.home.path('.mh_profile'), `rmmproc: ${rmmproc}\n`);
    const client = await deleting(site);
    expect([await outcome(client, 'EXPUNGE'), client.last]).toEqual([
      'NO [UNAVAILABLE]',
      expect.stringContaining('no way'),
    ]);
    site.home.script('rmmproc', 'true');
    expect(await outcome(client, 'EXPUNGE')).toBe('NO [UNAVAILABLE]');
    site.home.script('rmmproc', `/bin/mv "$@" ${site.home.path('removed')}`);
    expect(await client.ok('EXPUNGE')).toContain('* 2 EXPUNGE');
    expect(site.home.read('removed')).toBe(two);
  });

  test('does not wait for a silent rmmproc, nor start a second, which then spares what was undeleted', async () => {
    const site = imapSite();
    const slow = gate(site.home);
    const script = site.home.script('rmmproc', `echo "$@" >> ${site.home.path('runs')}; ${slow.wait}; /bin/rm "$@"`);
    site.home.write('.mhpopdrc', `rmmproc: ${script}\nrmm-timeout: 0.2`);
    const client = await deleting(site);
    expect(await outcome(client, 'EXPUNGE')).toBe('NO [INUSE]');
    await slow.reached();
    await client.ok('STORE 1,3 +FLAGS (\\Deleted)');
    expect(await outcome(client, 'EXPUNGE')).toBe('NO [INUSE]');
    await client.ok('STORE 3 -FLAGS (\\Deleted)');
    slow.open();
    await eventually(() => expect(site.home.messages('inbox')).toEqual([three]));
    expect(site.home.read('runs')).toBe('2\n1\n');
  });
});

describe('APPEND, COPY and MOVE', () => {
  test('APPEND stores LF and the flags, and gives the bytes back as they came', async () => {
    const site = imapSite();
    const client = await selected(site);
    const odd = 'Subject: odd\r\n\r\nTwo CRs\r\r\nA bare\rCR, \xe9 and no end\r';
    const both = `${appending('INBOX', one, '(\\Flagged \\Draft Work) ')} (\\Seen) ${literal(odd)}`;
    expect(await outcome(client, both)).toBe(`OK [APPENDUID ${client.validity} 4:5]`);
    expect(site.home.read('Mail/inbox/4')).toBe(one);
    expect(await bytesOf(client)).toMatchObject({ 4: crlf(one), 5: odd });
    expect(await flagsOf(client)).toMatchObject({ 4: '\\Flagged \\Draft Work', 5: '\\Seen' });
    expect(await nmh(site, 'pick +inbox unseen flagged')).toBe('4\n');
  });

  test('line ends are converted alike wherever the pieces are cut', async () => {
    const text = 'a\r\n\r\nb\r\r\nc\r\r\r\nd\re\n\r\r';
    for (let size = 1; size <= text.length; size++) {
      let stored = '';
      const pieces = text.match(new RegExp(`.{1,${size}}`, 'gs')).map((piece) => Buffer.from(piece));
      for await (const piece of withLf(pieces)) stored += piece;
      expect(stored).toBe('a\n\nb\r\r\nc\r\r\r\nd\re\n\r\r');
    }
  });

  test('an APPEND that is cut short, or too large, leaves nothing', async () => {
    const site = imapSite({ settings: 'max-message-size: 1k' });
    const client = await site.imap();
    expect(await outcome(client, `${appending('INBOX', one)} {1025}`)).toBe('NO [TOOBIG]');
    expect(await outcome(client, appending('nowhere', one))).toBe('NO [TRYCREATE]');
    client.socket.end(`a ${appending('INBOX', one)} {500+}\r\nSubject: cut`);
    await site.mhimapd.waitFor(/disconnect/);
    expect(site.home.names('inbox')).toEqual(['1', '2', '3']);
  });

  test('COPY and MOVE link the file, and the flags, sequences, date and bytes go along', async () => {
    const site = imapSite();
    site.home.fill('work', [message('there')]);
    const date = new Date('2015-03-04T05:06:07Z');
    for (const number of [1, 2]) fs.utimesSync(site.home.path(`Mail/inbox/${number}`), date, date);
    const client = await selected(site);
    await client.ok('STORE 1:2 FLAGS (\\Flagged \\Draft Work)');
    await nmh(site, 'mark +inbox 2 -sequence mine');
    await nmh(site, 'anno +inbox 2 -component Replied');
    const inodes = [1, 2].map((number) => fs.statSync(site.home.path(`Mail/inbox/${number}`)).ino);
    expect(await outcome(client, 'COPY 1 work')).toMatch(/^OK \[COPYUID \d+ 1 2\]$/);
    const moved = await client.ok('MOVE 2 work');
    expect(moved).toEqual(expect.arrayContaining([expect.stringMatching(/COPYUID \d+ 2 3\]/), '* 2 EXPUNGE']));
    expect([2, 3].map((number) => fs.statSync(site.home.path(`Mail/work/${number}`)).ino)).toEqual(inodes);
    expect(await mailOf(client)).toEqual({ 1: one, 3: three });
    expect(await nmh(site, 'pick +work mine')).toBe('3\n');
    await client.ok('SELECT work');
    expect(await mailOf(client)).toMatchObject({ 2: one, 3: two });
    const dates = (await client.ok('FETCH 2:3 INTERNALDATE')).map((each) => new Date(/"(.*)"/.exec(each)[1]));
    expect(dates).toEqual([date, date]);
    expect(await flagsOf(client)).toMatchObject({
      2: '\\Flagged \\Draft Work',
      3: '\\Answered \\Flagged \\Draft Work',
    });
  });

  test('copies, also into the same mailbox, are messages of their own, and \\Deleted outlasts them', async () => {
    const site = imapSite();
    site.home.mkdir('Mail/work');
    const client = await selected(site);
    for (const target of ['work', 'work', 'INBOX']) await client.ok(`COPY 1 ${target}`);
    await client.ok('STORE 1 +FLAGS (\\Deleted)');
    await client.ok('MOVE 2 INBOX');
    const other = await selected(site);
    await other.ok('EXPUNGE');
    expect([await mailOf(other), site.home.messages('work')]).toEqual([{ 3: three, 4: one, 5: two }, [one, one]]);
  });

  test('\\Deleted stays on a message whose copy is expunged', async () => {
    const site = imapSite();
    site.home.mkdir('Mail/work');
    const client = await selected(site);
    await client.ok('STORE 1 +FLAGS (\\Deleted)');
    await client.ok('COPY 1 work');
    await (await selected(site, 'work')).ok('EXPUNGE');
    expect(await flagsOf(await selected(site))).toMatchObject({ 1: '\\Deleted \\Seen' });
  });

  test('nothing is copied while one of the messages is being written to', async () => {
    const site = imapSite();
    site.home.mkdir('Mail/work');
    const client = await selected(site);
    const fd = fs.openSync(site.home.path('Mail/inbox/2'), 'r+');
    fs.writeSync(fd, `Replied: yes\n${two}`);
    expect([await outcome(client, 'COPY 1:3 work'), site.home.numbers('work')]).toEqual(['NO [INUSE]', []]);
    fs.closeSync(fd);
    expect(await outcome(client, 'COPY 1:3 work')).toMatch(/^OK \[COPYUID \d+ 1:3 /);
  });

  test('a keyword that comes from another folder in another case has one spelling', async () => {
    const site = imapSite();
    site.home.mkdir('Mail/work');
    const client = await selected(site);
    await client.ok(appending('work', two, '(WORK) '));
    await client.ok('STORE 1 FLAGS (Work)');
    await client.ok('COPY 1 work');
    await client.ok('SELECT work');
    expect(await flagsOf(client)).toEqual({ 1: 'WORK', 2: 'WORK' });
    await client.ok('STORE 1:2 -FLAGS (work)');
    expect(await flagsOf(client)).toEqual({ 1: '', 2: '' });
  });
});
