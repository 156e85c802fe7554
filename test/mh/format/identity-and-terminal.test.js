import fs from 'node:fs';
import { expect } from 'vitest';
import { Home, mbox } from '../../support/home.js';
import { run, testWith } from '../../support/programs.js';

const test = testWith('nmh');
const user = (await run('id', ['-un'])).stdout.trim();
const MESSAGES = [
  user,
  `${user}@localhost`,
  `Here <${user}@here.example.org> (a note)`,
  `${user}@here.example.org.example.net`,
  `ann@example.org, "Me, I" <${user.toUpperCase()}@here.example.org>`,
  'Me <me@example.org>',
  'team: ann@example.org, bo@example.org;',
  '<@a.example.org:ann@example.org>',
].map((from) => `From: ${from}\nTo: bo@example.org\nDate: Tue, 2 Jul 2024 10:00:00 EDT\nSubject: a\n\nBody.\n`);

async function expectSameAsNmh(args, { profile = '', mts = 'localname: here.example.org\n', env = {} } = {}) {
  const listings = ['nmh', 'mhctl'].map(async (program) => {
    const home = new Home({ profile: `Unseen-Sequence: unseen\n${profile}` });
    home.write('Mail/drop', mbox(...MESSAGES));
    const options = { env: { MHMTSCONF: home.write('mts.conf', mts), ...env } };
    const { stdout, stderr } = await home[program](['inc', '-width', '200', ...args], options);
    expect(stderr).toBe('');
    return stdout.split('\n').slice(2, -1);
  });
  const [theirs, ours] = await Promise.all(listings);
  expect(theirs).toHaveLength(MESSAGES.length);
  expect(ours, args.join(' ')).toEqual(theirs);
}

test('every scan form that nmh ships gives its listing', async () => {
  // nmh's inc does not know a message's size.
  const forms = fs.readdirSync('/etc/nmh').filter((name) => name.startsWith('scan.') && name !== 'scan.size');
  expect(forms).toContain('scan.curses');
  for (const form of forms) await expectSameAsNmh(['-form', form], { env: { TERM: 'xterm' } });
});

test("bold type and colours are those of the user's terminal", async () => {
  const escapes = ['bold', 'underline', 'standout', 'fgcolor red', 'bgcolor blue', 'resetterm'];
  const format = `%<(hascolor)colour%>${escapes.map((each) => `|%(zputlit(${each}))`).join('')}`;
  for (const TERM of ['xterm-256color', 'vt100', 'dumb', 'no-such-terminal']) {
    await expectSameAsNmh(['-format', format], { env: { TERM } });
  }
});

test('the user and their addresses are as nmh finds them', async () => {
  for (const setUp of [
    {},
    { mts: 'localname: here\nlocaldomain: example.org\n', env: { SIGNATURE: 'A. "B", C' } },
    { profile: 'Local-Mailbox: Me <me@example.org>\nSignature: My Name\n' },
    { profile: 'Alternate-Mailboxes: me@*, ann\n' },
  ]) {
    await expectSameAsNmh(['-format', '%(me)|%(myhost)|%(myname)|%(localmbox)|%(mymbox{from})'], setUp);
  }
  await expectSameAsNmh(['-format', '|%(getmymbox{from})']);
  await expectSameAsNmh(['-format', '|%(getmyaddr{from})']);
});

test('so are groups, routes, the local host and ordinals', async () => {
  const parts = ['type', 'path', 'ingrp', 'gname', 'addr', 'friendly'].map((name) => `%(${name}{from})`);
  const ordinals = [1, 2, 3, 4, 11, 12, 21, 113].map((number) => `%(num ${number})%(ordinal)`);
  await expectSameAsNmh(['-format', [...parts, ...ordinals, '%(dst{date})'].join('|')]);
});
