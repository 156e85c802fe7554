// Commands that cover many messages or folders take short cuts, which must give the same answers.
import fs from 'node:fs';
import { expect, test } from 'vitest';
import { crlf } from '../support/clients.js';
import { message } from '../support/home.js';
import { appending, bytesOf, imapSite, one, selected } from './site.js';

test('a long list of flags is the same as with the items in the other order', async () => {
  const site = imapSite();
  site.home.fill(
    'many',
    Array.from({ length: 3000 }, (_, index) => message(`number ${index}`)),
  );
  site.home.write('Mail/many/.mh_sequences', 'unseen: 2 10-1500\nflagged: 1000-2000\n');
  const client = await selected(site, 'many');
  const keywords = Array.from({ length: 300 }, (_, index) => `${'k'.repeat(190)}${index}`);
  await client.ok(`STORE 1,1200 +FLAGS.SILENT (${keywords.join(' ')})`);
  await client.ok('STORE 7:9 +FLAGS.SILENT (work \\Deleted)');
  await client.ok('UID EXPUNGE 8');
  const turned = (await client.ok('FETCH 1:* (FLAGS UID)')).map((each) =>
    each.replace(/\((FLAGS .*) (UID \d+)\)$/, '($2 $1)'),
  );
  expect(turned).toHaveLength(2999);
  expect(turned[7]).toBe('* 8 FETCH (UID 9 FLAGS (\\Deleted \\Seen \\Recent work))');
  expect(await client.ok('UID FETCH 1:* (FLAGS)')).toEqual(turned);
});

test('a moved message keeps its bytes and size, and one that was edited unnoticed stays as a new one', async () => {
  const site = imapSite();
  const texts = [one, 'Subject: no last line end\n\nb', `Replied: yes\n${one}`, 'Subject: aaaa\n\nb\n'];
  site.home.fill('from', texts);
  site.home.mkdir('Mail/to');
  const file = site.home.path('Mail/from/4');
  fs.utimesSync(file, 1e9, 1e9);
  const client = await selected(site, 'from');
  expect((await client.ok('FETCH 4 ENVELOPE'))[0]).toContain('aaaa');
  // Through a new link, with the same length and time.
  texts[3] = 'Subject: bbbb\n\nb\n';
  fs.linkSync(file, site.home.path('link'));
  fs.writeFileSync(site.home.path('link'), texts[3]);
  fs.utimesSync(site.home.path('link'), 1e9, 1e9);

  await client.ok('MOVE 1:4 to');
  await client.ok('NOOP');
  expect(await client.ok('UID FETCH 5 ENVELOPE')).toEqual([expect.stringContaining('bbbb')]);
  await client.ok('SELECT to');
  expect(Object.values(await bytesOf(client))).toEqual(texts.slice(0, 3).map((text) => text.replaceAll('\n', '\r\n')));
});

test('after a run of STATUS commands, the news of the selected mailbox has been told', async () => {
  const site = imapSite();
  const client = await selected(site);
  site.home.mkdir('Mail/other');
  await (await site.imap()).ok(appending('INBOX', one));
  client.write('a STATUS other (MESSAGES)\r\nb STATUS other (MESSAGES)\r\n');
  const responses = [];
  while (!responses.at(-1)?.startsWith('b ')) responses.push(await client.response());
  expect(responses).toContain('* 4 EXISTS');
  expect((await bytesOf(client))[4]).toBe(crlf(one).toString());
});
