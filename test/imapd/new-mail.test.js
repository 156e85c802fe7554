// Mail that comes in, and mail that goes out, while a client is connected.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import fs from 'node:fs';
import { describe, expect } from 'vitest';
import { mbox, message } from '../support/home.js';
import { NMH, testWith } from '../support/programs.js';
import { eventually, gate } from '../support/servers.js';
import {
  appending,
  countWatches,
  flagsOf,
  imapSite,
  mailOf,
  nmh,
  pushed,
  selected,
  startIdling,
  stopIdling,
} from './site.js';

const test = testWith('nmh');
const [early, late, junk] = ['early', 'late', 'junk'].map((subject) => message(subject));

describe('new mail', () => {
  for (const incproc of ['inc', 'builtin']) {
    for (const profile of ['Unseen-Sequence: unseen\n', '']) {
      test(`comes unread at login and when the maildrop changes (${incproc}, ${profile ? 'with' : 'no'} Unseen-Sequence)`, async () => {
        const site = imapSite({ profile, rc: `incproc: ${incproc}\ninc-interval: 0\ninc-timeout: 0` });
        site.home.write('Mail/drop', mbox(early));
        const client = await selected(site);
        await startIdling(client);
        fs.appendFileSync(site.home.path('Mail/drop'), mbox(late));
        await pushed(client, /^\* 5 EXISTS/);
        expect((await stopIdling(client)).join()).not.toContain('FETCH');
        expect(await flagsOf(client)).toEqual({ 1: '\\Seen', 2: '\\Seen', 3: '\\Seen', 4: '', 5: '' });
        expect(await nmh(site, 'pick +inbox unseen')).toBe('4\n5\n');
      });
    }
  }

  test('comes unread with no Unseen-Sequence also where it is sorted to, and to an inbox that is yet to be made', async () => {
    const site = imapSite({ profile: '', rc: 'inc-timeout: 0\npick-timeout: 0' });
    fs.rmSync(site.home.path('Mail/inbox'), { recursive: true });
    site.home.write('Mail/.pick', 'spam: pick -subject junk\n');
    site.home.write('Mail/drop', mbox(junk, late));
    for (const mailbox of ['spam', 'INBOX'])
      expect(Object.values(await flagsOf(await selected(site, mailbox))), mailbox).toEqual(['']);
  });

  test('comes from a Maildir that is made after the login', async () => {
    const site = imapSite({ rc: 'incproc: builtin\ninc-interval: 0' });
    const client = await selected(site);
    await startIdling(client);
    for (const name of ['tmp', 'cur', 'new']) site.home.mkdir(`Mail/drop/${name}`);
    for (const count of [4, 5]) {
      fs.renameSync(site.home.write('Mail/drop/tmp/x', message(count)), site.home.path(`Mail/drop/new/${count}`));
      await pushed(client, new RegExp(`^\\* ${count} EXISTS`));
    }
  });

  test('never shows in INBOX if the pick file or the rules take it elsewhere', async () => {
    const site = imapSite({ rc: 'inc-timeout: 0\npick-timeout: 0' });
    site.home.write('Mail/.pick', 'spam: pick -subject junk\n');
    const client = await selected(site);
    await startIdling(client);
    site.home.write('Mail/drop', mbox(junk, late));
    expect(await client.response()).toBe('* 4 EXISTS');
    await stopIdling(client);
    expect([Object.values(await mailOf(client)).slice(3), site.home.messages('spam')]).toEqual([[late], [junk]]);
  });

  test('is fetched every inc-interval from a source that cannot be watched, until the last client goes', async () => {
    const site = imapSite();
    const [source, inbox] = [site.home.path('remote'), site.home.path('Mail/inbox')];
    const script = site.home.script('fetch', `[ ! -e ${source} ] || /bin/mv ${source} ${inbox}/9`);
    site.home.write('.mhpopdrc', `incproc: ${script}\ninc-interval: 0.1`);
    const client = await selected(site);
    (await site.imap()).close();
    await site.mhimapd.waitFor(/disconnect/);
    await startIdling(client);
    fs.renameSync(site.home.write('remote.new', late), source);
    await pushed(client, /^\* 4 EXISTS/);

    // What is left is the watch that keeps the inbox's listing true.
    await eventually(() => expect(countWatches(site)).toBeGreaterThan(2));
    client.close();
    await eventually(() => expect(countWatches(site)).toBe(1));
  });

  test("is not announced while nmh's inc has yet to write the sequences", async () => {
    const site = imapSite({ rc: 'incproc:' });
    const client = await selected(site);
    // With this hook inc stops between its message and its sequences.
    const slow = gate(site.home);
    fs.appendFileSync(site.home.path('.mh_profile'), `add-hook: ${site.home.script('hook', slow.wait)}\n`);
    const inc = spawn(`${NMH}/inc`, ['-file', site.home.write('box', mbox(late))], {
      env: site.home.env(),
      stdio: 'ignore',
    });
    await slow.reached();
    expect([await client.ok('NOOP'), site.home.numbers('inbox')]).toEqual([[], [1, 2, 3, 4]]);
    await startIdling(client);
    slow.open();
    await Promise.all([pushed(client, /^\* 4 EXISTS/), once(inc, 'close')]);
    await stopIdling(client);
    expect(await client.ok(`FETCH 1:* FLAGS (CHANGEDSINCE ${client.modseq})`)).toContainEqual(
      expect.stringMatching(/^\* 4 FETCH.*FLAGS \(\\Recent\)/),
    );
  });

  test('is not announced while its file is being written', async () => {
    const site = imapSite();
    const client = await selected(site);
    const fd = fs.openSync(site.home.path('Mail/inbox/4'), 'w');
    fs.writeSync(fd, late);
    expect(await client.ok('NOOP')).toEqual([]);
    await startIdling(client);
    fs.closeSync(fd);
    await pushed(client, /^\* 4 EXISTS/);
  });
});

describe('mail that mhsmtpd sends', () => {
  const letter = (id, body = 'Hello.\n') =>
    `Message-ID: <${id}@example.org>\n${message('letter', body, 'reader@example.org')}`;
  const withBcc = (text) => `Bcc: hidden@example.org\n${text}`;

  function sendingSite() {
    const site = imapSite({ profile: 'Draft-Folder: drafts\n' });
    const slow = gate(site.home);
    const sendproc = site.home.script('sendproc', `${slow.wait}; for last; do :; done; /bin/rm -f "$last"`);
    site.home.write('.mhpopdrc', `sendproc: ${sendproc}\nsend-timeout: 0\nsent-folder: sent`);
    const send = async (text) => expect(await (await site.smtp()).submit(text)).toMatch(/^250/);
    return { site, slow, send };
  }

  test('is not shown in Drafts meanwhile', async () => {
    const { site, slow, send } = sendingSite();
    const client = await selected(site, 'drafts');
    const sent = send(letter(1));
    await slow.reached();
    await client.ok(appending('drafts', early));
    expect([await mailOf(client), site.home.numbers('drafts')]).toEqual([{ 1: early }, [1, 2]]);
    slow.open();
    await sent;
    expect(await mailOf(client)).toEqual({ 1: early });
  });

  test("is filed once, as the client's copy, whichever copy comes first", async () => {
    const { site, slow, send } = sendingSite();
    slow.open();
    await send(letter(1));
    const client = await site.imap();
    await client.ok(appending('sent', withBcc(letter(1)), '(\\Seen) '));
    await client.ok(appending('sent', letter(2).trimEnd()));
    await send(letter(2));
    expect(site.home.messages('sent')).toEqual([withBcc(letter(1)), letter(2).trimEnd()]);
    await client.ok('SELECT sent');
    expect(Object.keys(await mailOf(client))).toEqual(['2', '3']);
  });

  test('takes the place of no other message', async () => {
    const { site, slow, send } = sendingSite();
    slow.open();
    site.home.fill('sent', [letter(9)]);
    await send(letter(1));
    await send(early);
    const others = [
      letter(1, 'Hallo.\n'),
      letter(2),
      letter(1).replace('letter', 'later'),
      letter(1).replace(/To: .*\n/, ''),
    ].concat(`Resent-To: friend@example.org\n${letter(1)}`, letter(9), letter(2), early);
    const client = await selected(site, 'sent');
    await client.ok('COPY 2 sent');
    for (const text of others) await client.ok(appending('sent', text));
    expect(site.home.messages('sent')).toEqual([letter(9), letter(1), early, letter(1), ...others]);
  });
});
