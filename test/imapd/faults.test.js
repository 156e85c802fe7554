// A full disk, a folder that cannot be written, and a record that is lost or put back.
import fs from 'node:fs';
import { expect, test } from 'vitest';
import { startOnSmallDisk } from '../soak/small-disk.js';
import { message } from '../support/home.js';
import { testWith } from '../support/programs.js';
import { appending, flagsOf, imapSite, mailOf, one, outcome, selected, three, two } from './site.js';

const withRoot = testWith('root');

withRoot('on a full disk mail can be read, none is added by halves, and EXPUNGE makes room', async () => {
  const site = imapSite();
  const disk = await startOnSmallDisk(site, 'mhimapd');
  const mail = Array.from({ length: 40 }, (_, index) => message(`number ${index}`));
  disk.home.fill('inbox', mail);
  disk.home.mkdir('Mail/work');
  const client = await selected(site);
  await client.ok('STATUS work (MESSAGES)');
  disk.fill();
  expect(await outcome(client, appending('INBOX', one))).toBe('NO [OVERQUOTA]');
  expect(await outcome(client, 'COPY 1:* work')).toBe('NO [OVERQUOTA]');
  expect([Object.values(await mailOf(await selected(site))), disk.home.numbers('work')]).toEqual([mail, []]);

  await client.ok('STORE 2:* +FLAGS (\\Deleted)');
  disk.fill();
  await client.ok('EXPUNGE');
  expect(disk.home.names('inbox')).toEqual(['1']);
  expect(await outcome(client, appending('INBOX', one))).toBe(`OK [APPENDUID ${client.validity} 41]`);
});

withRoot('mail that comes while the record cannot grow is announced once there is room', async () => {
  const site = imapSite();
  const disk = await startOnSmallDisk(site, 'mhimapd');
  disk.home.fill('inbox', [one]);
  const client = await selected(site);
  disk.home.fill('inbox', [one, ...Array.from({ length: 40 }, (_, index) => message(index))]);
  disk.fill();
  expect(await mailOf(client)).toEqual({ 1: one });
  disk.free();
  expect(await client.ok('NOOP')).toContain('* 41 EXISTS');
});

withRoot('a folder is opened for the first time on a full disk', async () => {
  const site = imapSite();
  const disk = await startOnSmallDisk(site, 'mhimapd');
  disk.home.fill('old', [one]);
  const client = await site.imap();
  disk.fill();
  await client.ok('SELECT old');
  expect(await mailOf(client)).toEqual({ 1: one });
});

withRoot('a folder that cannot be written is read, flagged and copied from, and loses nothing', async () => {
  const site = imapSite({ uid: 61001, gid: 61001 });
  site.home.fill('shared', [one, two]);
  fs.chmodSync(site.home.path('Mail/shared'), 0o555);
  const client = await selected(site, 'shared');
  await client.ok('STORE 1 FLAGS (\\Flagged \\Deleted)');
  expect(await flagsOf(client)).toEqual({ 1: '\\Flagged \\Deleted', 2: '\\Seen' });
  for (const command of ['EXPUNGE', 'MOVE 2 INBOX', appending('shared', three), 'CREATE shared/new', 'DELETE shared'])
    expect(await outcome(client, command), command).toBe('NO [NOPERM]');
  await client.ok('COPY 2 INBOX');
  expect([site.home.messages('shared'), site.home.messages('inbox')]).toEqual([
    [one, two],
    [one, two, three, two],
  ]);
});

test.each(['lost', 'put back', 'cut short'])(
  'a record that is %s gives a new UIDVALIDITY, and no UID twice',
  async (fate) => {
    const site = imapSite();
    const client = await selected(site);
    const name = fs.readdirSync(site.home.path('Mail')).find((each) => each.endsWith('.record'));
    const record = site.home.path(`Mail/${name}`);
    const backup = fs.readFileSync(record);
    await client.ok(appending('INBOX', message('four')));
    if (fate === 'lost') fs.rmSync(record);
    else fs.writeFileSync(record, fate === 'put back' ? backup : backup.subarray(0, 100));
    expect(await client.send('STORE 1:* +FLAGS (\\Deleted)')).toEqual(['* BYE']);
    const later = await selected(site);
    expect(later.validity).toBeGreaterThan(client.validity);
    expect(Object.values(await mailOf(later))).toEqual([one, two, three, message('four')]);
  },
);
