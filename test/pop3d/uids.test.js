import { createHash } from 'node:crypto';
import fs from 'node:fs';
import { expect, test } from 'vitest';
import { crlf } from '../support/clients.js';
import { message } from '../support/home.js';
import { ROOT, testWith } from '../support/programs.js';
import { Site } from '../support/servers.js';

const [one, two] = ['one', 'two'].map((subject) => message(subject));
const digest = (text) => createHash('sha256').update(text).digest('hex').slice(0, 32);

async function poll(site) {
  const client = await site.pop3();
  const listing = { uids: await client.uids(), sizes: await client.sizes() };
  await client.quit();
  return listing;
}
const uids = async (site) => (await poll(site)).uids;

async function restart(site, meanwhile) {
  await site.mhpopd.stop();
  meanwhile?.();
  await site.start('mhpopd');
}
const recordFiles = ({ home }) => fs.readdirSync(home.path('Mail')).filter((name) => name.endsWith('.record'));

// Clients keep these for years. If this test fails, the change is wrong, not the test.
test('the UID of a message is fixed for good', async () => {
  const site = new Site();
  const dated = 'Tue, 06 Jan 2026 10:11:12 +0100';
  const big = message('big', 'x\n'.repeat(300_000));
  site.home.fill('inbox', [
    'Subject: a\n\nb\n',
    'Subject: a\n\nb\n',
    `Replied: ${dated}\nreplied: friend@example.org,\n other@example.org\nX-Note: ${dated}\nX-Note: text\n${one}`,
    `Date: ${dated}\n${one}`,
    `Resent-To: friend@example.org\n${one}`,
    `Forwarded: ${dated}\n${big}`,
    '',
  ]);
  expect(await uids(site)).toEqual([
    '26ce9c62746373e3389c9d794ed58c4c',
    '26ce9c62746373e3389c9d794ed58c4c-2',
    digest(one),
    digest(`Date: ${dated}\n${one}`),
    digest(`Resent-To: friend@example.org\n${one}`),
    digest(big),
    'e3b0c44298fc1c149afbf4c8996fb924',
  ]);
});

testWith('nmh')('anno gives a new size and the same UID, also through a link in another folder', async () => {
  const site = new Site();
  const { home } = site;
  home.fill('inbox', [one, two]);
  home.mkdir('Mail/other');
  await home.nmh(['refile', '-src', '+inbox', '2', '-link', '+other']);
  await poll(site);
  await home.nmh(['anno', '+inbox', '1', '-component', 'X-Looked-At', '-text', 'twice', '-preserve']);
  await home.nmh(['anno', '+other', '1', '-component', 'Forwarded', '-text', 'friend@example.org']);
  const sizes = home.messages('inbox').map((text) => crlf(text).length);
  expect(sizes[1]).toBeGreaterThan(crlf(two).length);
  expect(await poll(site)).toEqual({ uids: [digest(one), digest(two)], sizes });
});

testWith('nmh')(
  'an identical copy keeps its own UID when the other goes, and when it is packed or refiled',
  async () => {
    const site = new Site({ rc: 'my-folders: inbox kept' });
    const { home } = site;
    home.fill('inbox', [one, one, one]);
    home.mkdir('Mail/kept');
    const [, second, third] = await uids(site);
    expect([second, third]).toEqual([`${digest(one)}-2`, `${digest(one)}-3`]);
    await home.nmh(['rmm', '+inbox', '1']);
    await home.nmh(['folder', '+inbox', '-pack']);
    expect(await uids(site)).toEqual([second, third]);
    await home.nmh(['refile', '-src', '+inbox', '1', '+kept']);
    expect(await uids(site)).toEqual([third, second]);
    await restart(site);
    expect(await uids(site)).toEqual([third, second]);
  },
);

test('UIDs survive a restore from backup, and the loss of the record', async () => {
  const site = new Site();
  const { home } = site;
  home.fill('inbox', [one, two, one]);
  const before = await poll(site);
  await restart(site, () => {
    fs.renameSync(home.path('Mail'), home.path('Backup'));
    fs.cpSync(home.path('Backup'), home.path('Mail'), { recursive: true });
  });
  expect(await poll(site)).toEqual(before);
  await restart(site, () => fs.rmSync(home.path(`Mail/${recordFiles(site)[0]}`)));
  expect(await poll(site)).toEqual(before);
});

test('each login shows what changed just before it, in a warm worker and in a cold one', async () => {
  const site = new Site();
  const { home } = site;
  const expected = [];
  for (let number = 1; number <= 30; number++) {
    const text = message(`number ${number}`);
    home.write(`Mail/inbox/${number}`, text);
    expected.push(digest(text));
    expect(await uids(site)).toEqual(expected);
  }
  await restart(site, () => home.write('Mail/inbox/1', message('number X')));
  expect((await uids(site))[0]).toBe(digest(message('number X')));
  fs.renameSync(home.path('Mail/inbox'), home.path('Mail/old'));
  home.fill('inbox', [two]);
  expect(await uids(site)).toEqual([digest(two)]);
});

test('a change is found when more has happened than the kernel keeps events for', async () => {
  const site = new Site();
  const { home } = site;
  await poll(site);
  const fds = ['a', 'b'].map((name) => fs.openSync(home.path(`Mail/inbox/${name}`), 'w'));
  const limit = Number(fs.readFileSync('/proc/sys/fs/inotify/max_queued_events', 'utf8'));
  for (let event = 0; event <= limit; event++) fs.writeSync(fds[event % 2], 'x', 0);
  for (const fd of fds) fs.closeSync(fd);
  home.write('Mail/inbox/1', one);
  expect(await uids(site)).toEqual([digest(one)]);
});

test('a worker that has answered before lists what a new one does, whatever has come, gone or changed', async () => {
  const site = new Site({ rc: 'my-folders: inbox other\n' });
  const [three, four] = ['three', 'four'].map((subject) => message(subject));
  site.home.fill('inbox', [one]);
  site.home.fill('other', [two]);
  const steps = [
    ['Mail/other/2', three, [one, two, three]],
    ['Mail/other/3', four, [one, two, three, four]],
    ['Mail/other/4', one, [one, two, three, four, one]],
    ['Mail/inbox/2', two, [one, two, two, three, four, one]],
    ['Mail/inbox/3', three, [one, two, three, two, three, four, one]],
    ['Mail/other/3', `Replied: yes\n${four}`, [one, two, three, two, three, `Replied: yes\n${four}`, one]],
  ];
  await poll(site);
  let listing;
  for (const [file, text, offered] of steps) {
    site.home.write(file, text);
    listing = await poll(site);
    expect(listing.sizes).toEqual(offered.map((each) => crlf(each).length));
    expect(listing.uids.map((uid) => uid.slice(0, 32))).toEqual(
      offered.map((each) => digest(each.replace(/^Rep.*\n/, ''))),
    );
    expect(new Set(listing.uids).size).toBe(offered.length);
  }
  await restart(site);
  expect(await poll(site)).toEqual(listing);
});

test('a large folder that is read on two threads gets the same UIDs, also where the second cannot start', async () => {
  const site = new Site();
  const texts = Array.from({ length: 15_100 }, (_, index) => message(`number ${index}`));
  site.home.fill('inbox', texts);
  const file = (number) => site.home.path(`Mail/inbox/${number}`);
  fs.linkSync(file(700), site.home.path('link'));
  fs.renameSync(file(1400), site.home.path('target'));
  fs.symlinkSync(site.home.path('target'), file(1400));
  const unfinished = fs.openSync(file(3400), 'a');
  expect(await uids(site)).toEqual(texts.toSpliced(3399, 1).map(digest));
  fs.closeSync(unfinished);
  texts[699] += 'edited\n';
  fs.appendFileSync(site.home.path('link'), 'edited\n');
  expect(await uids(site)).toEqual(texts.map(digest));

  await site.mhpopd.stop();
  for (const name of recordFiles(site)) fs.rmSync(site.home.path(`Mail/${name}`));
  fs.cpSync(`${ROOT}/dist/bin`, site.path('bin'), { recursive: true, filter: (name) => !name.endsWith('/threads') });
  fs.symlinkSync(`${ROOT}/node_modules`, site.path('node_modules'));
  fs.writeFileSync(site.path('package.json'), '{"type":"module"}');
  await site.start('mhpopd', [], { bin: site.path('bin') });
  expect(await uids(site)).toEqual(texts.map(digest));
});
