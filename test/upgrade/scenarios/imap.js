// Mailboxes in which UIDs, dates and most flags do not follow from the files.
import fs from 'node:fs';
import { expect } from 'vitest';
import { crlf } from '../../support/clients.js';
import { literal } from '../../support/imap-client.js';
import { mail } from '../../support/rules.js';
import { headings } from '../state-files.js';
import { imapView, pop3View } from '../views.js';

const SETTINGS = 'incproc:\nrmmproc: builtin -unlink\nUnseen-Sequence: unseen\n';
const MAILBOXES = ['INBOX', 'work'];

const append = (mailbox, details, subject) => `APPEND ${mailbox} ${details} ${literal(crlf(mail(subject)))}`;

const COMMANDS = [
  'CREATE work',
  'CREATE bin (USE (\\Trash))',
  'CREATE gone',
  'SUBSCRIBE gone',
  'DELETE gone',
  'UNSUBSCRIBE work',
  append('INBOX', '(\\Seen \\Draft $Label1) "03-Feb-2001 04:05:06 +0000"', 'appended'),
  append('INBOX', '()', 'expunged last'),
  'SELECT INBOX',
  'UID STORE 2 FLAGS (\\Seen \\Answered \\Flagged)',
  'UID STORE 3 FLAGS ($Forwarded Project)',
  'UID STORE 4 FLAGS (\\Seen \\Deleted)',
  'UID COPY 3,6 work',
  'UID STORE 1,7 +FLAGS (\\Deleted)',
  'UID EXPUNGE 1,7',
  'LOGOUT',
];

/** A client that last saw `modseq` resumes. It gives what that client is told has gone or changed. */
async function resume(site, uidValidity, modseq) {
  const client = await site.imap();
  await client.ok('ENABLE QRESYNC');
  const responses = await client.ok(`EXAMINE INBOX (QRESYNC (${uidValidity} ${modseq}))`);
  await client.ok('LOGOUT');
  return responses.flatMap((text) => /VANISHED.*|(?<=FETCH .*)UID \d+/.exec(text) ?? []);
}

async function expectView(site, { modseqs, ...expected }) {
  const { modseqs: now, ...view } = await imapView(site, MAILBOXES);
  expect(view).toEqual(expected);
  for (const name of MAILBOXES) expect(now[name]).toBeGreaterThanOrEqual(modseqs[name]);
  return now;
}

export default {
  claim: 'IMAP clients find their UIDs, flags, dates and subscriptions, before and after the record is rewritten',
  directory: 'Mail',

  async write(site, bin) {
    const { home } = site;
    home.write('.mhpopdrc', SETTINGS);
    home.fill(
      'inbox',
      ['expunged first', 'twin', 'twin', 'marked deleted', 'touched'].map((subject) => mail(subject)),
    );
    const touch = (time) => fs.utimesSync(home.path('Mail/inbox/5'), new Date(time), new Date(time));
    touch('2010-01-01T00:00:00Z');
    const servers = [await site.start('mhimapd', [], { bin }), await site.start('mhpopd', [], { bin })];
    const { modseqs } = await imapView(site, ['INBOX']);
    const client = await site.imap();
    for (const command of COMMANDS) await client.ok(command);
    touch('2020-01-01T00:00:00Z');
    // The order of the numbers is now not that of the UIDs.
    fs.renameSync(home.path('Mail/inbox/4'), home.path('Mail/inbox/1'));

    const offered = await pop3View(site);
    const view = await imapView(site, MAILBOXES);
    const missed = await resume(site, view.mailboxes.INBOX.uidValidity, modseqs.INBOX);
    await Promise.all(servers.map((server) => server.stop()));
    return { offered, view, earlyModseq: modseqs.INBOX, missed };
  },

  async check(site, { offered, view, earlyModseq, missed }) {
    const { home } = site;
    home.write('.mhpopdrc', SETTINGS);
    const { uidValidity, messages } = view.mailboxes.INBOX;
    expect(messages.map(({ uid, flags }) => [uid, ...flags].join(' '))).toEqual([
      '2 \\Answered \\Flagged \\Seen',
      '3 $Forwarded Project',
      '4 \\Deleted \\Seen',
      '5 \\Seen',
      '6 $Label1 \\Draft \\Seen',
    ]);
    expect(messages.slice(3).map(({ date }) => /\d{4}/.exec(date)[0])).toEqual(['2010', '2001']);
    expect(new Set(headings(home, /\.record$/))).toEqual(new Set(['mhpopd-record 1']));

    const servers = [await site.start('mhimapd'), await site.start('mhpopd')];
    await expectView(site, view);
    expect(await pop3View(site)).toEqual(offered);
    expect(await resume(site, uidValidity, earlyModseq)).toEqual(missed);

    const changed = structuredClone(view);
    const client = await site.imap();
    for (const [name, mailbox] of Object.entries(changed.mailboxes)) {
      await client.ok(`SELECT ${name}`);
      await client.ok(`UID STORE ${mailbox.messages[0].uid} +FLAGS (later)`);
      mailbox.messages[0].flags.push('later');
      changed.modseqs[name]++;
    }
    const [date, subject] = ['11-Nov-2011 11:11:11 +0000', 'new'];
    await client.ok(append('work', `() "${date}"`, subject));
    const { work } = changed.mailboxes;
    work.messages.push({ subject, uid: work.uidNext++, size: crlf(mail(subject)).length, date, flags: [] });
    await client.ok('LOGOUT');
    changed.modseqs = await expectView(site, changed);
    await Promise.all(servers.map((server) => server.stop()));

    expect(headings(home, /^(inbox|work)\..*\.record$/)).toEqual(['mhpopd-record 2', 'mhpopd-record 2']);
    await Promise.all([site.start('mhimapd'), site.start('mhpopd')]);
    await expectView(site, changed);
    expect(await pop3View(site)).toEqual(offered);
    expect(await resume(site, uidValidity, view.modseqs.INBOX)).toEqual(['UID 2']);
  },
};
