// The store's operations when something else happens at the worst moment.
import { execFileSync } from 'node:child_process';
import fs from 'node:fs';
import path from 'node:path';
import { expect, onTestFinished, test, vi } from 'vitest';
import { Flag, findMessages } from '../../src/store/index.ts';
import { Home, message } from '../support/home.js';
import { NMH, testWith } from '../support/programs.js';
import { deliverText, openFolder as open, openStore } from '../support/store.js';

const dated = (day) => `Date: ${day} Jan 2026 10:00:00 +0000\n${message(`day ${day}`)}`;
const [one, two, three] = [1, 2, 3].map(dated);
const adding = (flag) => (message) => ({ flags: message.flags | flag, keywords: '' });

/** Runs `act` just before the first call of `fs[name]` that `isMoment` holds for. */
function before(name, isMoment, act) {
  const real = fs[name];
  const spy = vi.spyOn(fs, name).mockImplementation((...args) => {
    if (isMoment(...args)) {
      spy.mockRestore();
      act();
    }
    return real(...args);
  });
  onTestFinished(() => spy.mockRestore());
}

const isSequencesWrite = (file, flags) => String(file).endsWith('.mh_sequences') && flags & fs.constants.O_RDWR;
const nmhNow = (home, command, ...args) => execFileSync(path.join(NMH, command), args, { env: home.env() });
const noRoom = () => Object.assign(new Error('no space left on device'), { code: 'ENOSPC' });

testWith('nmh')('sequences that sortm has renumbered just before a removal are not renumbered again', async () => {
  const home = new Home();
  home.fill('inbox', [two, one, three]);
  home.write('Mail/inbox/.mh_sequences', 'flagged: 1\n');
  const inbox = open(home);
  const last = (await inbox.refresh()).get(3);
  before('openSync', isSequencesWrite, () => nmhNow(home, 'sortm', '+inbox'));
  expect(await inbox.remove([last], { unlink: true })).toEqual([]);
  expect([home.messages('inbox'), home.sequences('inbox')]).toEqual([[one, two], 'flagged: 2\n']);
});

testWith('nmh')('a sortm just before new mail takes the lock leaves each message its own sequences', async () => {
  const home = new Home({ profile: 'Unseen-Sequence: unseen\n' });
  home.fill('inbox', [three, two]);
  home.write('Mail/inbox/.mh_sequences', 'flagged: 1\n');
  before('openSync', isSequencesWrite, () => nmhNow(home, 'sortm', '+inbox'));
  await deliverText(open(home), one);
  expect([home.messages('inbox'), home.sequences('inbox')]).toEqual([[two, three, one], 'flagged: 2\nunseen: 3\n']);
});

test('on a full disk, a flag that cannot be stored does not change the ids, so the message can be removed', async () => {
  const home = new Home();
  home.fill('inbox', [one, two, three]);
  const inbox = open(home);
  vi.spyOn(inbox.state.record, 'save').mockRejectedValue(noRoom());
  await inbox.remove([(await inbox.refresh()).get(1)], { unlink: true });
  const second = inbox.snapshot.get(2);
  await expect(inbox.setFlags([second], adding(Flag.popDeleted))).rejects.toThrow(/no space/);
  expect((await inbox.refresh()).get(2)).toEqual(second);
  await inbox.remove([second], { unlink: true });
  expect(home.messages('inbox')).toEqual([three]);
});

test('on a full disk, a message that has just taken the number of the one to remove stays', async () => {
  const home = new Home();
  home.fill('inbox', [one]);
  const inbox = open(home);
  before('renameSync', Boolean, () => {
    fs.renameSync(home.write('other', two), home.path('Mail/inbox/1'));
    throw noRoom();
  });
  await inbox.removeFiles(findMessages(inbox.directory, [1]), { unlink: true });
  expect(home.messages('inbox')).toEqual([two]);
});

for (const [what, act, flags] of [
  ['flagged', (inbox, first) => inbox.setFlags([first], adding(Flag.flagged)).then(() => inbox), Flag.flagged],
  ['copied', (inbox, first, to) => inbox.copy([first], to, { origin: 'client' }).then(() => to), 0],
]) {
  test(`a message that was annotated through a link elsewhere can be ${what}`, async () => {
    const home = new Home();
    home.fill('inbox', [one]);
    const inbox = open(home);
    const first = (await inbox.refresh()).get(1);
    fs.linkSync(home.path('Mail/inbox/1'), home.path('link'));
    fs.writeFileSync(home.path('link'), `Resent: ann\n${one}`);
    home.mkdir('Mail/other');
    const folder = await act(inbox, first, open(home, 'other'));
    expect([...(await folder.refresh())]).toMatchObject([{ digest: first.digest, flags: Flag.seen | flags }]);
  });
}

test('to flag the messages of a folder that has been removed is no fault', async () => {
  const home = new Home();
  home.fill('inbox', [one]);
  const inbox = open(home);
  const all = [...(await inbox.refresh())];
  fs.rmSync(inbox.directory, { recursive: true });
  await expect(inbox.setFlags(all, adding(Flag.popDeleted))).resolves.toBeUndefined();
});

test('a record that is put back from a backup does not bring back \\Deleted', async () => {
  const home = new Home();
  home.fill('inbox', [one]);
  const inbox = open(home);
  const all = [...(await inbox.refresh())];
  await inbox.setFlags(all, adding(Flag.deleted | Flag.draft));
  const backup = fs.readFileSync(inbox.state.record.file);
  await inbox.setFlags(all, () => ({ flags: Flag.seen | Flag.draft, keywords: '' }));
  fs.writeFileSync(inbox.state.record.file, backup);
  expect((await open(home).refresh()).at(0).flags).toBe(Flag.seen | Flag.draft);
});

test('a second copy keeps its POP3 UID when another process is the first to see it refiled', async () => {
  const home = new Home();
  home.fill('inbox', [one, one]);
  home.mkdir('Mail/other');
  const offer = (store = openStore(home)) => store.refreshTogether([store.folder('inbox'), store.folder('other')], []);
  await offer();
  fs.rmSync(home.path('Mail/inbox/1'));
  fs.renameSync(home.path('Mail/inbox/2'), home.path('Mail/other/1'));
  await open(home).refresh();
  expect((await offer())[1].at(0).copy).toBe(2);
  expect((await offer())[1].at(0).copy).toBe(2);
});

testWith('nmh')('a move is completed though sortm renumbers the new folder just before the removal', async () => {
  const home = new Home();
  home.fill('inbox', [one]);
  home.fill('other', [two]);
  home.write('Mail/inbox/.mh_sequences', 'cur: 1\n');
  const inbox = open(home);
  const isRemoval = (file, flags) =>
    isSequencesWrite(file, flags) && file.includes('inbox') && home.exists('Mail/other/2');
  before('openSync', isRemoval, () => nmhNow(home, 'sortm', '+other'));
  await inbox.move([...(await inbox.refresh())], open(home, 'other'), { origin: 'client' });
  expect([home.messages('inbox'), home.messages('other')]).toEqual([[], [one, two]]);
});

test("a client's message that the record cannot take is taken back, and leaves the sequences as they were", async () => {
  const home = new Home({ profile: 'Unseen-Sequence: unseen\n' });
  home.fill('inbox', [one]);
  home.write('Mail/inbox/.mh_sequences', 'cur: 1\nunseen: 1\n');
  const inbox = open(home);
  await inbox.refresh();
  vi.spyOn(inbox.state.record, 'save').mockRejectedValue(new Error('input/output error'));
  const message = inbox.startMessage({ origin: 'client', flags: Flag.flagged });
  message.write(Buffer.from(two));
  await expect(inbox.append([message])).rejects.toThrow(/input/);
  expect([fs.readdirSync(inbox.directory).sort(), home.read('Mail/inbox/.mh_sequences'), inbox.snapshot.count]).toEqual(
    [['.mh_sequences', '1'], 'cur: 1\nunseen: 1\n', 1],
  );
});

test('a message that a killed removal had taken aside by mistake comes back, and the one that it meant does not', async () => {
  const home = new Home();
  const meant = home.write('meant', one);
  const { ino } = fs.statSync(meant);
  fs.renameSync(meant, home.path(`Mail/inbox/.mhpopd-tmp.a.removing-${ino}`));
  home.write(`Mail/inbox/.mhpopd-tmp.b.removing-${ino}`, two);
  vi.useFakeTimers({ toFake: ['Date'], now: Date.now() + 120_000 });
  onTestFinished(() => vi.useRealTimers());
  await deliverText(open(home), three);
  expect([home.names('inbox'), home.messages('inbox')]).toEqual([
    ['.mh_sequences', '1', '2'],
    [two, three],
  ]);
});
