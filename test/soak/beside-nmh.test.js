// A person works with nmh while clients are connected.
import fs from 'node:fs';
import { expect, test } from 'vitest';
import { message } from '../support/home.js';
import { testWith } from '../support/programs.js';
import { Site } from '../support/servers.js';
import { CLEAN, idOf, Ledger, takeStock, withoutAnnotation } from './ledger.js';
import { deliverToMaildrop, quitDeleting, tryToRead } from './mail-actions.js';
import { Random } from './random.js';
import { LONG, report, scale } from './scale.js';

const withNmh = testWith('nmh');
const dated = (day) => `Date: ${day} Jan 2026 10:00:00 +0000\n${message(`day ${day}`)}`;
// Of one size, and in the inbox as 2, 4, 6 and 8.
const [a, b, c, d] = [4, 3, 2, 1].map(dated);

// After the command the client reads all four, and deletes b.
const STEPS = [
  { command: 'folder +inbox -pack', read: [a, b, c, d], inbox: [a, c, d] },
  { command: 'sortm +inbox', read: [a, b, c, d], inbox: [d, c, a] },
  { command: 'refile -src +inbox 2 +served; folder +inbox -pack', read: [a, b, c, d], inbox: [c, d] },
  { command: 'refile -src +inbox 4 +other; sortm +inbox', read: [a, undefined, c, d], inbox: [d, c, a], other: [b] },
  { command: 'rmm +inbox 4; folder +inbox -pack', read: [a, undefined, c, d], inbox: [a, c, d] },
  { command: 'anno +inbox 4 6 -component Replied -text friend@example.org', read: [a, b, c, d], inbox: [a, c, d] },
];

for (const rmmproc of ['builtin -unlink', 'rmm']) {
  withNmh(`after each nmh command RETR and DELE mean what the client saw (rmmproc: ${rmmproc})`, async () => {
    const site = new Site({ rc: `rmmproc: ${rmmproc}\nrmm-timeout: 0\nmy-folders: inbox served` });
    const { home } = site;
    for (const { command, read, inbox, other = [] } of STEPS) {
      for (const folder of ['inbox', 'served', 'other']) {
        fs.rmSync(home.path(`Mail/${folder}`), { recursive: true, force: true, maxRetries: 3 });
        home.mkdir(`Mail/${folder}`);
      }
      for (const [index, text] of [a, b, c, d].entries()) home.write(`Mail/inbox/${2 * index + 2}`, text);
      const client = await site.pop3();
      for (const each of command.split('; ')) expect((await home.nmh(each.split(' '))).status, each).toBe(0);
      const got = [];
      for (const number of [1, 2, 3, 4]) got.push(await tryToRead(client, `RETR ${number}`));
      expect(
        got.map((text) => text && withoutAnnotation(text)),
        command,
      ).toEqual(read);
      await client.send('DELE 2');
      expect(await client.quit(), command).toBe('+OK bye');
      expect([home.messages('inbox').map(withoutAnnotation), home.messages('other')], command).toEqual([inbox, other]);
    }
  });
}

test('a file is neither served nor sorted while it is being written, and is once it is closed', async () => {
  const site = new Site({ rc: 'my-folders: inbox lists' });
  site.home.write('Mail/.pick', 'lists: /bin/echo 1\n');
  const fd = fs.openSync(site.home.path('Mail/inbox/1'), 'w');
  fs.writeSync(fd, a.slice(0, -5));
  expect([await site.download(), site.home.numbers('inbox')]).toEqual([[], [1]]);
  fs.writeSync(fd, a.slice(-5));
  fs.closeSync(fd);
  expect([await site.download(), site.home.numbers('lists')]).toEqual([[a], [1]]);
});

test('a listed message that is being rewritten gets -ERR, and one that changes under RETR gets no final dot', async () => {
  const site = new Site();
  site.home.fill('inbox', [a, message('large', `${'x'.repeat(99)}\n`.repeat(400_000))]);
  const client = await site.pop3();
  const fd = fs.openSync(site.home.path('Mail/inbox/1'), 'w');
  fs.writeSync(fd, a.slice(0, -5));
  expect(await client.send('RETR 1')).toMatch(/^-ERR/);
  fs.closeSync(fd);

  expect(await client.send('RETR 2')).toMatch(/^\+OK/);
  fs.writeFileSync(site.home.path('Mail/inbox/2'), 'other bytes\n', { flag: 'r+' });
  await expect(client.body()).rejects.toThrow('cut short');
});

/** One of the person's commands, on a message that was there a moment ago. */
async function runSomeCommand(home, ledger, random) {
  const [folder, other] = random.chance(0.7) ? ['inbox', 'lists'] : ['lists', 'inbox'];
  const number = random.pick(home.numbers(folder)) ?? 1;
  const command = random.pick([
    `folder +${folder} -pack`,
    `sortm +${folder}`,
    `sortm +${folder} -textfield x-ledger -limit 0`,
    `refile -src +${folder} ${number} +${other} -unlink`,
    `rmm +${folder} ${number}`,
    `anno +${folder} ${number} -component Replied -text friend@example.org`,
  ]);
  const { status } = await home.nmh(command.split(' '));
  const backup = `Mail/${folder}/,${number}`;
  if (home.exists(backup)) {
    ledger.mark(home.read(backup), 'released');
    fs.rmSync(home.path(backup));
  }
  return status === 0;
}

/** Reads some messages, checks each against its UID, and deletes some of them. */
async function visit(site, ledger, random, { idByUid, counts }) {
  await deliverToMaildrop(site.home.path('Mail/drop'), [ledger.mint(), ledger.mint({ subject: 'lists' })]);
  const client = await site.pop3();
  const uids = await client.uids();
  const doomed = [];
  for (const [index, uid] of uids.entries()) {
    if (!random.chance(15 / uids.length)) continue;
    const text = await tryToRead(client, `RETR ${index + 1}`);
    counts[text ? 'retrieved' : 'refused']++;
    if (!text) continue;
    expect(ledger.isWhole(text), text.slice(0, 300)).toBe(true);
    // A UID starts with the digest of its message.
    const digest = uid.split('-')[0];
    expect(idOf(text)).toBe(idByUid.get(digest) ?? idByUid.set(digest, idOf(text)).get(digest));
    if (uids.length < 40 || !random.chance(0.15)) continue;
    await client.send(`DELE ${index + 1}`);
    doomed.push(text);
  }
  counts.deleted += doomed.length;
  counts.sessions++;
  await quitDeleting(client, ledger, doomed);
}

for (const rmmproc of ['', 'builtin -unlink']) {
  withNmh(
    `in a race of nmh with inc, sort, RETR and QUIT, no message suffers (rmmproc: ${rmmproc})`,
    async () => {
      const rc = `mh-Path: builtin\nrmmproc: ${rmmproc}\nmy-folders: inbox lists\ninc-timeout: 0\nrmm-timeout: 0`;
      const site = new Site({ rc, profile: 'Unseen-Sequence: unseen' });
      const { home } = site;
      const ledger = new Ledger(new Random('mail'));
      for (const folder of ['inbox', 'lists'])
        home.fill(
          folder,
          Array.from({ length: 30 }, () => ledger.mint()),
        );
      home.write('Mail/.pick', 'lists: pick -subject lists\n');
      await site.start('mhpopd');

      const counts = { commands: 0, sessions: 0, retrieved: 0, refused: 0, deleted: 0 };
      const seen = { idByUid: new Map(), counts };
      const deadline = performance.now() + scale(2500, 40_000);
      const repeat = async (name, act) => {
        const random = new Random(name);
        while (performance.now() < deadline || counts.commands < 10 || counts.sessions < 10) await act(random);
      };
      await Promise.all([
        repeat('nmh', async (random) => {
          if (await runSomeCommand(home, ledger, random)) counts.commands++;
        }),
        ...['phone', 'laptop'].map((name) => repeat(name, (random) => visit(site, ledger, random, seen))),
      ]);

      const { faults, messages, duplicates } = ledger.audit(await takeStock(site));
      report(`nmh racing with two clients, rmmproc: ${rmmproc || 'none'}`, {
        figures: { ...counts, messages, duplicates, offeredAgain: faults.offeredAgain.length },
      });
      // A deleted message that was refiled, or was being annotated, is offered again.
      expect({ ...faults, offeredAgain: [] }).toEqual(CLEAN);
    },
    LONG,
  );
}
