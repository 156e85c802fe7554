import fs from 'node:fs';
import { expect, onTestFinished, test } from 'vitest';
import { deferred } from '../../src/system/deferred.ts';
import { mbox } from '../support/home.js';
import { mail, subjectOf } from '../support/rules.js';
import { eventually, Site, sink } from '../support/servers.js';

const url = ({ port }) => `smtp://127.0.0.1:${port}`;

test.each([
  ['the built-in inc', 'mh-Path: builtin'],
  ['the inc that is found', ''],
])('list mail from %s is filed, redirected, deleted by a client, and expired', async (_, setting) => {
  const held = deferred();
  onTestFinished(() => held.resolve());
  const relay = await sink({ beforeAccepting: () => held.promise });
  const site = new Site({
    rc: `${setting}\nrelay: ${url(relay)}\nmy-folders: inbox club/talk\n`,
    profile: 'Unseen-Sequence: unseen\n',
  });
  const { home } = site;
  home.write(
    'Mail/.rules',
    `Logfile rules.log
Target club TargetPattern "club@example.org"
Folder talk Query "Message822:List-Id=*talk*"
Expire club Status Old
Redirect club ReplyTo club@example.org
member@example.org`,
  );
  const posting = (subject) => mail(subject, { To: 'club@example.org', 'List-Id': '<talk.example.org>' });
  home.fill('inbox', [posting('from before the rules')]);
  fs.utimesSync(home.path('Mail/inbox/1'), 1000, 1000);
  home.write('Mail/inbox/.mh_sequences', 'unseen: 1\n');
  home.write('Mail/drop', mbox(posting('new'), mail('private')));

  // The relay does not answer yet, and the login does not wait for it.
  const client = await site.pop3();
  expect((await client.all()).map(subjectOf)).toEqual(['private', 'from before the rules', 'new']);
  expect(await client.send('DELE 3')).toMatch(/^\+OK/);
  await client.quit();
  expect(home.numbers('club/talk')).toEqual([1, 2]);
  expect((await site.download()).map(subjectOf)).toEqual(['private', 'from before the rules']);
  expect(home.numbers('club/talk')).toEqual([1]);
  expect(subjectOf(home.read('Mail/club/talk/,2'))).toBe('new');

  held.resolve();
  await eventually(() => expect(home.read('Mail/rules.log')).toContain('"new": redirected to 1 address (line 5)'));
  await site.download();
  await site.mhpopd.stop();
  expect(relay.received).toMatchObject([{ to: ['member@example.org'], text: expect.stringContaining('Body of new.') }]);
  expect(home.read('Mail/rules.log')).toContain('+club/talk 2 "new": expired (line 4)');
});

test('the pick file comes first, a worker sees what mhctl did, and deleted mail stays deleted when it is filed', async () => {
  const site = new Site({ rc: 'mh-Path: builtin\nmy-folders: inbox read picked\npickfile: .pick\n' });
  const { home } = site;
  home.write('Mail/.pick', 'picked: pick -subject picked\n');
  home.write('Mail/.rules', 'Folder +read Query "Enamel:status=Old || Message822:Subject=picked"');
  home.fill('inbox', [mail('a'), mail('b'), mail('picked')]);
  const client = await site.pop3();
  await client.send('DELE 1');
  await client.quit();
  expect((await home.mhctl(['rules'])).stdout).toBe('+inbox 1 "a": filed in +read as 1 (line 1)\n');
  expect((await site.download()).map(subjectOf)).toEqual(['b', 'picked']);
  home.write('Mail/.rules', 'Folder +again Query "Enamel:folder=+read"\nFolder +read Query "Message822:Subject=x"');
  await site.download();
  expect([home.numbers('again'), home.numbers('picked')]).toEqual([[1], [1]]);
});

test('a file with an error, or that others can write, applies no rule and blocks no login or submission', async () => {
  const [normal, special] = [await sink(), await sink()];
  const site = new Site({ rc: `relay: ${url(normal)}\nrelay-out: ${url(special)}\n` });
  const { home } = site;
  const good = 'Target other Default\nTarget out Default\n';
  home.fill('inbox', [mail('a')]);
  home.write('Mail/.rules', `${good}Expire inbox\n`);
  expect(await site.download()).toEqual([mail('a')]);
  await site.mhpopd.waitFor(/no rule was applied.*\.rules:3:1: this would remove every message/);
  expect(await (await site.smtp()).submit(mail('out'))).toMatch(/^250/);
  await site.mhsmtpd.waitFor(/no rule was applied.*\.rules:3:1/);
  expect([normal.received.length, special.received.length]).toEqual([1, 0]);

  home.write('Mail/.rules', good, 0o666);
  expect(await site.download()).toEqual([mail('a')]);
  await site.mhpopd.waitFor(/no rule was applied.*chmod o-w/);
  home.write('Mail/.rules', Buffer.from(`\ufeff${good.replaceAll('\n', '\r\n')}`, 'utf16le'));
  expect(await site.download()).toEqual([]);
  expect(home.messages('other')).toEqual([mail('a')]);
});

test("beside a sendproc of the user's own, a target takes its recipients' mail and no other", async () => {
  const special = await sink();
  const site = new Site();
  const { home } = site;
  const sendproc = home.script('my-send', `/bin/cat "$1" >> ${home.path('sent')}`);
  home.write('.mhpopdrc', `sendproc: ${sendproc}\nrelay-work: ${url(special)}\nrelay-nowhere: none\n`);
  home.write('Mail/.rules', 'Target work TargetPattern "*@work.example.org"\nTarget nowhere TargetPattern "never@*"');
  const client = await site.smtp();
  const [boss, friend] = ['boss@work.example.org', 'friend@example.org'];
  const submit = (subject, ...to) => client.submit(mail(subject, { To: to.join(', ') }), { to });
  expect(await submit('work', boss)).toMatch(/^250/);
  expect(await submit('play', friend)).toMatch(/^250/);
  expect(await submit('both', boss, friend)).toMatch(/^554 .*friend@example.org/);
  expect(await submit('never', 'never@example.org')).toMatch(/^550 /);
  expect(special.received.map(({ text }) => subjectOf(text))).toEqual(['work']);
  expect(home.read('sent').match(/^Subject: .*/gm)).toEqual(['Subject: play']);
});

test('without a rules file a login leaves no trace of the rules', async () => {
  const site = new Site();
  site.home.write('Mail/drop', mbox(mail('a')));
  await site.download();
  expect(fs.readdirSync(site.home.path('Mail')).filter((name) => /rules|redirect/.test(name))).toEqual([]);
});
