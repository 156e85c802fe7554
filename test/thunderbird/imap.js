// Real Thunderbird on mhimapd, while nmh works on the same folders. After each step both must show the same mail.
import fs from 'node:fs';
import { expect, test, vi } from 'vitest';
import { makeCertificate } from '../../src/mhctl/init/certificate.ts';
import { mbox } from '../support/home.js';
import { PASSWORD, Site, sink } from '../support/servers.js';
import * as mail from './mail-actions.js';
import { startThunderbird } from './marionette.js';
import * as setUp from './set-up-actions.js';

const HOST = 'mail.example.org';
const MARKS = ['unseen', 'flagged', 'replied'];
const PATIENCE = { timeout: 60_000, interval: 500 };

const letter = (subject, day = 1) =>
  `From: friend@example.org\nTo: reader@example.org\nSubject: ${subject}\nMessage-ID: <${subject}@example.org>\n` +
  `Date: ${day} Jan 2026 10:00:00 +0000\n\nBody of ${subject}.\n`;

/** Runs nmh's commands in a home, and reads its folders with them. */
class Desk {
  constructor(home) {
    this.home = home;
  }

  async run(line) {
    const { status, stdout, stderr } = await this.home.nmh(line.split(' '));
    expect(status, `${line}\n${stderr}`).toBe(0);
    return stdout;
  }

  /** Each folder's messages as listMessages gives them, from `folders`, `scan` and `mark -list`. */
  async view() {
    const view = {};
    const lines = await this.run('folders -recurse -noheader -nototal');
    for (const [, folder, count] of lines.matchAll(/^ *(\S+?)\+? +has +(\d+|no) /gm)) {
      view[folder] = count === 'no' ? [] : await this.#messages(folder);
      expect(view[folder]).toHaveLength(Number(count) || 0);
    }
    return view;
  }

  async #messages(folder) {
    const sequences = await this.run(`mark +${folder} -list`);
    const has = (mark, number) =>
      (new RegExp(`^${mark}: (.*)`, 'm').exec(sequences)?.[1] ?? '').split(' ').some((range) => {
        const [first, last = first] = range.split('-').map(Number);
        return first <= number && number <= last;
      });
    const lines = await this.run(`scan +${folder} -format %(msg):%{subject}`);
    return [...lines.matchAll(/^(\d+):(.*)/gm)]
      .map(([, number, subject]) =>
        [subject, ...MARKS.filter((mark) => has(mark, Number(number))).map((mark) => `(${mark})`)].join(' '),
      )
      .sort();
  }
}

/** mhimapd and mhsmtpd on the site's TLS ports, and a Thunderbird whose account has all the defaults of its dialogue. */
async function connectThunderbird(site) {
  const made = await makeCertificate([HOST]);
  for (const [name, text] of Object.entries(made)) fs.writeFileSync(site.path(`${name}.pem`), text);
  site.configure(`tls-cert: ${site.path('cert.pem')}\ntls-key: ${site.path('key.pem')}
imapsport: 0\nsmtpsport: 0\ntimeout: 600\ndebuglevel: 2`);
  const server = async (program) => ({
    host: HOST,
    port: (await site.start(program)).portOf('tls'),
    security: 'SSL/TLS',
    authentication: 'normal password',
  });
  const incoming = { protocol: 'IMAP', ...(await server('mhimapd')) };
  const outgoing = await server('mhsmtpd');

  const inside = await startThunderbird();
  await inside(setUp.minimizeAccountDialogue);
  await inside(setUp.importAuthority, site.path('authority.pem'));
  await inside(setUp.restoreAccountDialogue);
  await inside(setUp.giveAddress, 'reader@example.org');
  await inside(setUp.enterSettings, { user: 'reader', incoming, outgoing });
  await inside(setUp.givePassword, PASSWORD);
  await inside(setUp.finishSetUp);
  return inside;
}

test('Thunderbird and nmh each see what the other does', async () => {
  const next = await sink();
  const site = new Site({
    profile: `Draft-Folder: drafts\nUnseen-Sequence: unseen\nsend: -mts smtp -server 127.0.0.1 -port ${next.port}\n`,
    // With no polling, new mail can come only by the watch on the maildrop.
    rc: 'mh-Path: /usr/bin/mh\nsent-folder: outbox\ninc-interval: 0\ninc-timeout: 0\nsend-timeout: 0\n',
  });
  const { home } = site;
  const desk = new Desk(home);
  const subjects = ['read', 'flag', 'move', 'archive', 'delete', 'reply', 'desk'];
  home.fill(
    'inbox',
    subjects.map((subject, index) => letter(subject, 20 - index)),
  );
  home.fill('work', [letter('plan')]);
  home.fill('work/done', [letter('report')]);
  for (const folder of ['drafts', 'outbox']) home.fill(folder, []);
  await desk.run('mark +inbox -sequence unseen first last');
  const inside = await connectThunderbird(site);
  const { mhimapd, mhsmtpd } = site;

  const expected = {};
  let open;
  async function openFolder(folder) {
    await inside(mail.openFolder, folder);
    open = folder;
  }
  /** `changes` are the folders that differ from the step before. Thunderbird is not told to look at the open folder. */
  async function agree(changes) {
    Object.assign(expected, changes);
    await vi.waitFor(async () => expect(await desk.view(), 'nmh').toEqual(expected), PATIENCE);
    const start = open;
    for (const folder of new Set([start, ...Object.keys(changes)])) {
      if (folder !== open) await openFolder(folder);
      await vi.waitFor(async () => expect(await inside(mail.listMessages), folder).toEqual(expected[folder]), PATIENCE);
    }
    if (open !== start) await openFolder(start);
  }
  const inbox = (gone, ...come) => [...expected.inbox.filter((each) => each !== gone), ...come].sort();
  async function command(subject, ...args) {
    await inside(mail.readMessage, subject);
    await inside(mail.runCommand, ...args);
  }

  // Thunderbird lists the folders. It makes a Trash, and the server makes it an archive.
  const folders = [
    'INBOX (Inbox)',
    'Trash (Trash)',
    'archive (Archive)',
    'drafts (Drafts)',
    'outbox (SentMail)',
    'work',
    'work/done',
  ];
  await vi.waitFor(async () => expect(await inside(mail.listFolders)).toEqual(folders), PATIENCE);
  await openFolder('inbox');
  await agree({
    inbox: ['archive', 'delete', 'desk (unseen)', 'flag', 'move', 'read (unseen)', 'reply'],
    Trash: [],
    archive: [],
    drafts: [],
    outbox: [],
    work: ['plan'],
    'work/done': ['report'],
  });

  expect(await inside(mail.readMessage, 'read')).toBe('Body of read.');
  await agree({ inbox: inbox('read (unseen)', 'read') });

  await command('flag', 'cmd_markAsFlagged');
  await agree({ inbox: inbox('flag', 'flag (flagged)') });

  await command('move', 'cmd_moveMessage', 'work');
  await agree({ inbox: inbox('move'), work: ['move', 'plan'] });
  expect(home.messages('work')).toEqual([letter('plan'), letter('move', 18)]);

  await command('archive', 'cmd_archive');
  await agree({ inbox: inbox('archive'), archive: ['archive'] });

  await command('delete', 'cmd_delete');
  await agree({ inbox: inbox('delete'), Trash: ['delete'] });
  await inside(mail.emptyTrash);
  await agree({ Trash: [] });

  // A draft that is saved twice is there once, and goes when it is sent.
  await command('reply', 'cmd_reply');
  for (const words of ['First thoughts.', ' Second thoughts.']) {
    await inside(mail.typeText, words);
    await inside(mail.saveDraft);
    await vi.waitFor(() => expect(home.messages('drafts')).toEqual([expect.stringContaining(words)]), PATIENCE);
    await agree({ drafts: ['Re: reply (unseen)'] });
  }
  await inside(mail.send);
  await agree({ inbox: inbox('reply', 'reply (replied)'), drafts: [], outbox: ['Re: reply'] });
  const text = expect.stringContaining('First thoughts. Second thoughts.');
  expect(next.received).toMatchObject([{ to: ['friend@example.org'], text }]);
  expect(home.messages('outbox')).toEqual([text]);

  // From here on nobody presses Get Messages, and its own check is ten minutes away: it hears by IDLE.
  await inside(mail.selectNothing);
  home.write('Mail/drop', mbox(letter('pushed')));
  await agree({ inbox: inbox(undefined, 'pushed (unseen)') });

  const numberOf = async (subject) => (await desk.run(`pick +inbox -subject ${subject}`)).trim();
  await desk.run(`show +inbox ${await numberOf('desk')} -showproc cat -nocheckmime`);
  await agree({ inbox: inbox('desk (unseen)', 'desk') });

  await desk.run(`mark +inbox -sequence flagged ${await numberOf('desk')}`);
  await agree({ inbox: inbox('desk', 'desk (flagged)') });

  await desk.run(`mark +inbox -sequence flagged -delete ${await numberOf('flag')}`);
  await desk.run(`mark +inbox -sequence unseen ${await numberOf('flag')}`);
  await agree({ inbox: inbox('flag (flagged)', 'flag (unseen)') });

  // What repl -annotate does.
  await desk.run(`anno +inbox ${await numberOf('read')} -component Replied -text friend@example.org`);
  await vi.waitFor(async () => expect(await inside(mail.listMessages)).toContain('read (replied)'), PATIENCE);

  await desk.run(`rmm +inbox ${await numberOf('read')}`);
  await agree({ inbox: inbox('read') });

  await desk.run(`refile -src +inbox ${await numberOf('reply')} +work/done -retainsequences`);
  await agree({ inbox: inbox('reply (replied)'), 'work/done': ['reply (replied)', 'report'] });

  // Renumbering changes no UID. The message that comes after it shows that Thunderbird has caught up.
  const uids = await inside(mail.listUids);
  await desk.run('sortm +inbox');
  await desk.run('folder +inbox -pack');
  await desk.run(`inc -file ${home.write('elsewhere', mbox(letter('fetched')))} -truncate`);
  await agree({ inbox: inbox(undefined, 'fetched (unseen)') });
  expect(await inside(mail.listUids)).toMatchObject(uids);
  expect(await inside(mail.readMessage, 'flag')).toBe('Body of flag.');
  await agree({ inbox: inbox('flag (unseen)', 'flag') });

  await desk.run('folder -create +travel');
  await desk.run('refile -src +work first +travel');
  await inside(mail.reopenAccount);
  await openFolder('inbox');
  await agree({ work: ['move'], travel: ['plan'] });

  expect(mhimapd.log).toMatch(/"C: \S+ IDLE"/);
  expect(mhimapd.log).not.toMatch(/"S: \S+ BAD /);
  for (const { log } of [mhimapd, mhsmtpd]) expect(log).not.toMatch(/\]: (warn|error) /);
});
