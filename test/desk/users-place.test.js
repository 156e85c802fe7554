// The desk is the user's: nothing that we do makes a bare rmm take a message that they have not seen, and nmh's hooks
// and numbers work as they do without us.
import fs from 'node:fs';
import { expect, test } from 'vitest';
import { appending, imapSite, nmh, one, pushed, selected, startIdling, stopIdling, three, two } from '../imapd/site.js';
import { mbox, message } from '../support/home.js';
import { testWith } from '../support/programs.js';
import { eventually } from '../support/servers.js';

const fresh = message('fresh');
const rcvstore = (home, text) => home.nmh(['/usr/lib/mh/rcvstore', '+inbox'], { input: text });

const DELIVERIES = {
  APPEND: (_site, client) => client.ok(appending('INBOX', fresh)),
  rcvstore: ({ home }) => rcvstore(home, fresh),
  async 'a login'(site) {
    site.home.write('Mail/drop', mbox(fresh));
    await site.download();
  },
};

for (const [name, deliver] of Object.entries(DELIVERIES)) {
  testWith('nmh')(
    `after a client has moved the current message away, a bare rmm spares what ${name} brings`,
    async () => {
      const site = imapSite();
      site.home.mkdir('Mail/other');
      await nmh(site, 'folder +inbox 3');
      const client = await selected(site);
      await client.ok('MOVE 3 other');
      await deliver(site, client);
      expect((await site.home.nmh(['rmm'])).status).toBe(1);
      expect(site.home.messages('inbox')).toEqual([one, two, fresh]);
    },
  );
}

for (const name of ['APPEND', 'a login']) {
  testWith('nmh')(`after the user's own rmm, ${name} steps over the number of cur`, async () => {
    const site = imapSite();
    for (const line of ['folder +inbox 3', 'rmm']) await nmh(site, line);
    await DELIVERIES[name](site, await site.imap());
    expect((await site.home.nmh(['rmm'])).status).toBe(1);
    expect([site.home.numbers('inbox'), await nmh(site, 'pick next')]).toEqual([[1, 2, 4], '4\n']);
  });
}

testWith('nmh')('when a client deletes the current folder, a bare rmm takes nothing from the inbox', async () => {
  const site = imapSite();
  site.home.fill('junk', [fresh]);
  for (const line of ['folder +inbox 1', 'folder +junk 1']) await nmh(site, line);
  await (await site.imap()).ok('DELETE junk');
  expect((await site.home.nmh(['rmm'])).status).toBe(1);
  expect([site.home.numbers('inbox'), site.home.read('Mail/context')]).toEqual([[1, 2, 3], 'Current-Folder: junk\n']);
});

test('numbers follow the messages, and step over a subfolder that has a number for its name', async () => {
  const site = imapSite({ rc: 'incproc: builtin' });
  for (const name of ['4155551234', '20261221', '5']) site.home.mkdir(`Mail/inbox/${name}`);
  const client = await site.imap();
  await client.ok(appending('INBOX', fresh));
  await DELIVERIES['a login'](site);
  await eventually(() =>
    expect([4, 6].map((number) => site.home.read(`Mail/inbox/${number}`))).toEqual([fresh, fresh]),
  );
});

for (const [name, deliver] of Object.entries({
  rcvstore,
  inc: (home, text) => home.nmh(['inc', '-silent', '-file', home.write('fetched', mbox(text))]),
})) {
  testWith('nmh')(`mail from ${name} is filed by the rules before an idling client hears of it`, async () => {
    const site = imapSite();
    const { home } = site;
    home.write('Mail/.rules', 'Folder +lists Query "Message822:Subject=list*"\n');
    const client = await selected(site);
    await startIdling(client);
    await deliver(home, message('list mail'));
    await eventually(() => expect(home.numbers('lists')).toEqual([1]));
    await deliver(home, fresh);
    expect(await pushed(client, /EXISTS|EXPUNGE/)).toBe('* 4 EXISTS');
    expect(String(await stopIdling(client))).not.toMatch(/EXISTS|EXPUNGE/);
    expect(await client.ok('FETCH 4 BODY.PEEK[HEADER.FIELDS (Subject)]')).toEqual([expect.stringContaining('fresh')]);
  });
}

/** Each hook notes its name, its arguments and their subjects, which show that the files are there. */
function withHooks(site) {
  const { home } = site;
  const note =
    'n=$1; shift; echo $n $(for f; do echo $(echo $f | /bin/sed s,.*/Mail/,,) $(/bin/sed -n "s/^Subject: //p" "$f"); done) >> $HOME/hooks';
  const script = home.script('hook', note);
  fs.appendFileSync(
    home.path('.mh_profile'),
    ['add', 'del', 'ref'].map((name) => `${name}-hook: ${script} ${name}\n`).join(''),
  );
  home.mkdir('Mail/other');
  return () => home.read('hooks').trim().split('\n');
}

const HOOK_CALLS = ['add inbox/4 fresh', 'add other/1 one', 'ref inbox/2 two other/2 two', 'del inbox/3 three'];

test("APPEND, COPY, MOVE and EXPUNGE run the MH profile's hooks", async () => {
  const site = imapSite();
  const calls = withHooks(site);
  const client = await selected(site);
  for (const command of [
    appending('INBOX', fresh),
    'UID COPY 1 other',
    'UID MOVE 2 other',
    'UID STORE 3 +FLAGS (\\Deleted)',
    'EXPUNGE',
  ])
    await client.ok(command);
  expect(calls()).toEqual(HOOK_CALLS);
});

for (const program of ['nmh', 'mhctl']) {
  testWith('nmh')(`${program}'s inc, refile and rmm run the same hooks`, async () => {
    const site = imapSite();
    const calls = withHooks(site);
    site.home.write('Mail/drop', mbox(fresh));
    for (const line of ['inc -silent', 'refile -link 1 +other', 'refile 2 +other', 'rmm 3'])
      expect(await site.home[program](line.split(' '))).toMatchObject({ status: 0, stderr: '' });
    expect(calls()).toEqual(HOOK_CALLS);
  });
}

testWith('nmh')("with nmh's rmm as rmmproc, the del-hook hears of the real file, once", async () => {
  const site = imapSite({ rc: 'rmmproc: rmm' });
  const calls = withHooks(site);
  const client = await site.pop3();
  await client.send('DELE 3');
  await client.quit();
  expect([calls(), site.home.read('Mail/inbox/,3')]).toEqual([['del inbox/3 three'], three]);
});

test('a hook that fails is logged, and the mail stays', async () => {
  const site = imapSite({ profile: 'add-hook: /bin/false\n' });
  await (await site.imap()).ok(appending('INBOX', fresh));
  await site.mhimapd.waitFor(/add-hook failed/);
  expect(site.home.messages('inbox')).toEqual([one, two, three, fresh]);
});
