// Each test holds one of nmh's programs, or one of ours, at the moment where the other could destroy a message.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import fs from 'node:fs';
import { expect, onTestFinished, test, vi } from 'vitest';
import { lockFile } from '../../src/mh/lock.ts';
import { Home, mbox, message } from '../support/home.js';
import { NMH, programPath, testWith } from '../support/programs.js';
import { eventually, gate, Site } from '../support/servers.js';
import { numbered, openFolder, openStore } from '../support/store.js';
import { startUntilCall } from '../support/strace.js';

const withStrace = testWith('nmh', 'strace');
const dated = (day) => `Date: ${day} Jan 2026 10:00:00 +0000\n${message(`day ${day}`)}`;
const [one, two, three, fresh] = [1, 2, 3, 4].map(dated);
const HELD_MS = 700;

/** Starts an nmh command, and holds it for a while before its first rename. */
const heldBeforeRename = (home, command) =>
  startUntilCall(home, `${NMH}/${command}`.split(' '), { call: 'rename', delayMs: HELD_MS });

withStrace('mail that a login incorporates is not overwritten by a sortm that is under way', async () => {
  const site = new Site({ rc: 'incproc: builtin' });
  const { home } = site;
  await site.download();
  home.fill('inbox', [two, one]);
  home.write('Mail/drop', mbox(fresh));
  const sortm = await heldBeforeRename(home, 'sortm +inbox');
  await site.download();
  expect([await sortm.exit, await site.download()]).toEqual([0, [one, two, fresh]]);
});

withStrace('mail to oneself is not overwritten by a sortm that is under way', async () => {
  const site = new Site({ rc: 'sendproc: builtin' });
  const client = await site.smtp();
  site.home.fill('inbox', [two, one]);
  const sortm = await heldBeforeRename(site.home, 'sortm +inbox');
  expect(await client.submit(fresh, { to: ['reader@mail.example.org'] })).toBe('250 2.0.0 sent');
  expect(await sortm.exit).toBe(0);
  await eventually(() =>
    expect(site.home.messages('inbox')).toEqual([one, two, expect.stringContaining('Body of day 4')]),
  );
});

withStrace('a message is not sorted onto the spare number of a sortm that is under way', async () => {
  const home = new Home();
  home.fill('lists', [two, one]);
  home.fill('inbox', [fresh]);
  const sortm = await heldBeforeRename(home, 'sortm +lists');
  await moveFirst(home, 'lists');
  expect([await sortm.exit, home.messages('lists'), home.messages('inbox')]).toEqual([0, [one, two, fresh], []]);
});

withStrace('the built-in inc files an overwritten message again, and its sequences follow it', async () => {
  const home = new Home({ profile: 'Unseen-Sequence: unseen' });
  home.fill('inbox', [one]);
  home.write('Mail/drop', mbox(two, three));
  const hold = ['-o', '/dev/null', '-P', home.path('Mail/inbox/2'), '-e', `inject=/^link:delay_exit=${HELD_MS * 1000}`];
  const inc = spawn('strace', [...hold, process.execPath, programPath('mhctl'), 'inc'], { env: home.env() });
  const exited = once(inc, 'close');
  await eventually(() => expect(home.exists('Mail/inbox/2')).toBe(true));
  fs.renameSync(home.path('Mail/inbox/1'), home.path('Mail/inbox/2'));
  expect(await exited).toEqual([0, null]);
  expect([home.messages('inbox'), home.read('Mail/drop')]).toEqual([[one, three, two], '']);
  expect(home.sequences('inbox')).toContain('unseen: 3-4\n');
});

testWith('nmh')('no second inc starts beside the one that a killed worker left', async () => {
  const site = new Site();
  const { home } = site;
  const slow = gate(home);
  // Like nmh's, it enters the folder and then ignores the hangup.
  const inc = home.script('inc', `cd Mail/inbox; trap '' HUP; echo started >> ~/runs; ${slow.wait}`);
  home.write('.mhpopdrc', `incproc: ${inc}\ninc-timeout: 0.2`);
  await site.pop3();
  await slow.reached();
  process.kill(site.mhpopd.children(/worker reader/)[0], 'SIGKILL');
  await site.mhpopd.waitFor(/worker died/);
  await site.download();
  await site.mhpopd.waitFor(/inc \(process \d+\) is at work/);
  expect(home.read('runs')).toBe('started\n');
});

async function moveFirst(home, destination) {
  const store = openStore(home);
  const inbox = store.folder('inbox');
  await inbox.move(await numbered(inbox, 1), store.folder(destination), { origin: 'rule' });
}

for (const unlink of [true, false]) {
  test(`a message that takes a number between its check and its removal stays (unlink: ${unlink})`, async () => {
    const home = new Home();
    const inbox = home.path('Mail/inbox');
    home.fill('inbox', [one, two]);
    const confirm = () => {
      if (home.exists('Mail/inbox/3')) return true;
      fs.renameSync(`${inbox}/1`, `${inbox}/3`);
      fs.renameSync(`${inbox}/2`, `${inbox}/1`);
      return true;
    };
    const folder = openFolder(home);
    await folder.remove(await numbered(folder, 1), { unlink }, { confirm });
    expect([home.names('inbox'), home.messages('inbox')]).toEqual([unlink ? ['1'] : [',3', '1'], [two]]);
  });
}

/** Runs `meddle` when the move has filed the message, and before it removes the original. */
async function moveWithMeddling(home, destination, meddle) {
  const store = openStore(home, { runProgram: async () => meddle() });
  store.profile.mhEntries.set('ref-hook', 'meddle');
  const [inbox, to] = ['inbox', destination].map(store.folder);
  await inbox.move(await numbered(inbox, 1), to, { origin: 'rule' });
  await to.refresh();
}

test('a sorted message is filed again if its new name was overwritten', async () => {
  const home = new Home();
  home.fill('inbox', [one]);
  home.mkdir('Mail/lists');
  await moveWithMeddling(home, home.path('Mail/lists'), () =>
    fs.renameSync(home.write('other', two), home.path('Mail/lists/1')),
  );
  expect([home.messages('inbox'), home.messages('lists')]).toEqual([[], [two, one]]);
});

test('after a copy to another file system, other mail with the old number and inode stays', async () => {
  const home = new Home();
  const far = fs.mkdtempSync('/dev/shm/mhpopd-test-');
  onTestFinished(() => fs.rmSync(far, { recursive: true }));
  home.fill('inbox', [one]);
  await moveWithMeddling(home, far, () => home.write('Mail/inbox/1', message('new')));
  expect(home.messages('inbox')).toEqual([message('new')]);
});

test('QUIT deletes a message that was renumbered while it waited for the lock', async () => {
  const site = new Site({ rc: 'rmmproc: builtin' });
  const { home } = site;
  home.write('Mail/inbox/2', one);
  home.write('Mail/inbox/3', two);
  const client = await site.pop3();
  await client.send('DELE 1');
  const lock = await lockFile(home.write('Mail/inbox/.mh_sequences', ''), { method: 'fcntl' });
  const record = home.path(`Mail/${fs.readdirSync(home.path('Mail')).find((name) => name.endsWith('.record'))}`);
  const { size } = fs.statSync(record);
  const quit = client.quit();
  await vi.waitUntil(() => fs.statSync(record).size > size, 30_000);
  for (const number of [2, 3]) fs.renameSync(home.path(`Mail/inbox/${number}`), home.path(`Mail/inbox/${number - 1}`));
  lock.release();
  expect([await quit, home.messages('inbox')]).toEqual(['+OK bye', [two]]);
});

test('QUIT spares the same mail delivered anew, after the copy that the client saw was refiled', async () => {
  const site = new Site({ rc: 'rmmproc: builtin' });
  site.home.fill('inbox', [one]);
  const client = await site.pop3();
  await client.send('DELE 1');
  fs.renameSync(site.home.path('Mail/inbox/1'), site.home.path('kept'));
  site.home.fill('inbox', [one]);
  expect([await client.quit(), site.home.messages('inbox')]).toEqual(['+OK bye', [one]]);
});
