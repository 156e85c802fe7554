// Nobody waits for the desk. Each command here stands still until every client has had its answer.
import fs from 'node:fs';
import { expect, test } from 'vitest';
import { appending, imapSite, mailOf, one, pushed, selected, startIdling, three, two } from '../imapd/site.js';
import { mbox, message } from '../support/home.js';
import { eventually, gate, sink } from '../support/servers.js';
import { deskSite, deskTest } from './site.js';

const [fetched, letter, appended, waiting] = ['fetched', 'letter', 'appended', 'waiting'].map((subject) =>
  message(subject),
);

const atPrompt = async (desk, line) => (await desk.leaveAtPrompt(line)).finish;
const slowInc = (stopAfter) => (desk, home) =>
  desk.stop(`inc -file ${home.write('fetched', mbox(fetched, fetched))} -silent`, stopAfter);

const OBSTACLES = {
  'folder at "Create folder?"': { stop: (desk) => atPrompt(desk, 'folder +typo') },
  'refile at "Create folder?"': { stop: (desk) => atPrompt(desk, 'refile 1 +typo') },
  'a refile that is stopped': { stop: (desk) => desk.stop('refile -link 1 +kept', '1 link') },
  'a sortm that is stopped between two renames': {
    stop: (desk) => desk.stop('sortm -textfield subject -limit 0', '2 rename'),
  },
  'a sortm of the drafts': { stop: (desk) => desk.stop('sortm +drafts -textfield subject -limit 0', '1 rename') },
  'a sortm of the sent folder': { stop: (desk) => desk.stop('sortm +sent -textfield subject -limit 0', '1 rename') },
  'a slow inc': { stop: slowInc('3 fclose') },
  'a slow inc that is setgid': { stop: slowInc('1 closedir'), hasOtherGroup: true },
  'a slow inc that /proc hides': { stop: slowInc('1 closedir'), isBlind: true },
  'an inc that has the maildrop': {
    stop: (desk) => desk.stop('inc +kept -silent', '2 fclose'),
    isBlind: true,
    hasMail: true,
  },
};

for (const [name, { stop, isBlind, hasOtherGroup, hasMail }] of Object.entries(OBSTACLES)) {
  deskTest(`beside ${name}, logins, reads, a STORE, a submission and an APPEND elsewhere are answered`, async () => {
    const relay = await sink();
    // With no timeouts, a wait for the desk would never end.
    const rc = `inc-timeout: 0\nsend-timeout: 0\nsendproc: builtin\nrelay: smtp://127.0.0.1:${relay.port}\nDraft-Folder: drafts\nsent-folder: sent`;
    const { site, home, desk } = await deskSite({ isBlind, rc, servers: ['mhpopd', 'mhsmtpd', 'mhimapd'] });
    if (hasOtherGroup) desk.ids.gid = 8;
    for (const folder of ['inbox', 'drafts', 'sent', 'kept', 'other']) {
      home.fill(folder, [one, two, three]);
      home.write(`Mail/${folder}/.mh_sequences`, 'cur: 1\n');
    }
    await site.download();
    if (hasMail) home.write('Mail/drop', mbox(waiting));
    const finish = await stop(desk, home);
    if (!hasMail) home.write('Mail/drop', mbox(waiting));

    expect((await site.download()).slice(0, 3)).toEqual([one, two, three]);
    const client = await selected(site);
    expect(await mailOf(client)).toMatchObject({ 1: one, 2: two, 3: three });
    expect(await client.ok('UID SEARCH SUBJECT two')).toContain('* SEARCH 2');
    await client.ok('UID STORE 2 +FLAGS (\\Flagged)');
    expect(await (await site.smtp()).submit(letter)).toBe('250 2.0.0 sent');
    await client.ok(appending('other', appended));

    await finish();
    await eventually(async () => {
      await site.download();
      expect([...home.messages('inbox'), ...home.messages('kept')].filter((text) => text === waiting)).toHaveLength(1);
      expect([home.messages('sent').at(-1), home.numbers('drafts')]).toEqual([letter, [1, 2, 3]]);
      expect(await desk.run('show +inbox flagged -nocheckmime -noheader')).toBe(two);
    });
  });
}

deskTest(
  'an EXPUNGE waits for a pack of that very folder, without holding up its readers, and removes one message',
  async () => {
    const { site, home, desk } = await deskSite({ rc: 'rmmproc: /bin/rm\nrmm-timeout: 0\nimap-folders: archive' });
    for (const [index, text] of [one, two, three].entries()) home.write(`elsewhere/${index + 2}`, text);
    home.write('elsewhere/.mh_sequences', 'cur: 2\n');
    fs.symlinkSync(home.path('elsewhere'), home.path('Mail/archive'));
    const [client, reader] = [await selected(site, 'archive'), await selected(site, 'archive')];
    await client.ok('STORE 2 +FLAGS (\\Deleted)');
    const finish = await desk.stop('folder +archive -pack -verbose', '1 rename');
    const expunged = client.ok('EXPUNGE');
    expect(await mailOf(reader)).toEqual({ 1: one, 2: two, 3: three });
    await finish();
    expect([(await expunged)[0], home.messages('archive')]).toEqual(['* 2 EXPUNGE', [one, three]]);
  },
);

test('IMAP logins do not wait for a slow incproc, and its mail is pushed', async () => {
  const site = imapSite();
  const { home } = site;
  const slow = gate(home);
  home.write('fetched', fetched);
  home.write(
    '.mhpopdrc',
    `inc-timeout: 0\nincproc: ${home.script('fetch', `${slow.wait}; [ ! -e fetched ] || /bin/mv fetched Mail/inbox/4`)}`,
  );
  const clients = [await selected(site), await selected(site), await selected(site)];
  await slow.reached();
  await startIdling(clients[0]);
  slow.open();
  expect(await pushed(clients[0], /EXISTS/)).toBe('* 4 EXISTS');
});
