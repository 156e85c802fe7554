// A draft as `comp` leaves it has a line of dashes where mail programs look for an empty one.
import fs from 'node:fs';
import { expect, test } from 'vitest';
import { crlf } from '../support/clients.js';
import { buildOldRelease, FIRST_STORE, inHistory } from '../support/old-release.js';
import { testWith } from '../support/programs.js';
import { bytesOf, flagsOf, imapSite, mailOf, one, selected, three, two } from './site.js';

const DRAFT = 'Subject: s\n--------\none\n\ntwo\n';
const SERVED = 'Subject: s\n\none\n\ntwo\n';

test.each([
  ['as comp leaves it', DRAFT, SERVED],
  ['of one paragraph', 'To: a@example.org\n-\nonly', 'To: a@example.org\n\nonly'],
  ['with CRLF', crlf(DRAFT), SERVED],
  ['with no field', '---\ntext\n', '\ntext\n'],
  ['that is long', `${DRAFT}${'line\n'.repeat(100_000)}`, `${SERVED}${'line\n'.repeat(100_000)}`],
  ['with dashes only in its body', `${SERVED}--------\n`, `${SERVED}--------\n`],
])('a draft %s has an empty line over IMAP, with sizes to match', async (_kind, text, served) => {
  const site = imapSite();
  site.home.fill('drafts', [text]);
  const client = await selected(site, 'drafts');
  const bytes = crlf(served);
  expect((await bytesOf(client))[1] === bytes).toBe(true);
  const [response] = await client.ok('FETCH 1 (RFC822.SIZE BODY.PEEK[]<3.14> BODY.PEEK[TEXT]<0.3>)');
  const body = served.replace(/^(.+\n)*\n/, '');
  for (const part of [`SIZE ${bytes.length} `, `}\r\n${bytes.slice(3, 17)}`, `{3}\r\n${body.slice(0, 3)}`])
    expect(response).toContain(part);
  expect(site.home.messages('drafts')[0] === text).toBe(true);
});

test('it stays so when it is annotated or copied, and POP3 has the file as it is', async () => {
  const site = imapSite();
  site.home.fill('inbox', [DRAFT]);
  site.home.mkdir('Mail/other');
  const client = await selected(site);
  expect(await site.download()).toEqual([DRAFT, two, three]);
  fs.writeFileSync(site.home.path('Mail/inbox/1'), `Replied: x\n${DRAFT}`);
  await client.ok('NOOP');
  await client.ok('COPY 1 other');
  expect([await mailOf(client), await mailOf(await selected(site, 'other'))]).toEqual([
    { 1: SERVED, 2: two, 3: three },
    { 1: SERVED },
  ]);
});

testWith(await inHistory(FIRST_STORE))('one that was served with its dashes gets a new UID, once', async () => {
  const site = imapSite();
  site.home.fill('inbox', [one, DRAFT, two, DRAFT]);
  const view = async (options) => {
    const servers = [await site.start('mhimapd', [], options), await site.start('mhpopd', [], options)];
    const [client, pop3] = [await site.imap(), await site.pop3()];
    const validity = (await client.ok('SELECT INBOX')).find((line) => line.includes('UIDVALIDITY'));
    if (options) await client.ok('UID STORE 2 FLAGS (\\Draft \\Flagged work)');
    const seen = { validity, mail: await mailOf(client), flags: await flagsOf(client), uidls: await pop3.uids() };
    for (const server of servers) await server.stop();
    return seen;
  };
  const { validity, mail, flags, uidls } = await view({ bin: buildOldRelease(FIRST_STORE) });
  expect(mail[2]).toBe(DRAFT);
  const expected = {
    validity,
    mail: { 1: one, 3: two, 5: SERVED, 6: SERVED },
    flags: { 1: flags[1], 3: flags[3], 5: flags[2], 6: flags[4] },
    uidls,
  };
  expect([await view(), await view()]).toEqual([expected, expected]);
});
