// We remove only the message that was meant, whatever rmmproc is.
import fs from 'node:fs';
import { expect } from 'vitest';
import { imapSite, nmh, one, selected, three, two } from '../imapd/site.js';
import { message } from '../support/home.js';
import { NMH, testWith } from '../support/programs.js';
import { gate } from '../support/servers.js';

const junk = ['junk 1', 'junk 2', 'junk 3'].map((subject) => message(subject));

/** The desk is in the inbox, and the MH profile's rmmproc is a script. */
function siteWith(script, { folder = 'junk', rc = '' } = {}) {
  const site = imapSite();
  const { home } = site;
  const rmmproc = home.script('remove', `PATH=${NMH}:/usr/bin:/bin\n${script}`);
  fs.appendFileSync(home.path('.mh_profile'), `rmmproc: ${rmmproc}\n`);
  home.write('.mhpopdrc', rc);
  home.write('Mail/context', 'Current-Folder: inbox\n');
  home.fill(folder, junk);
  home.mkdir('Mail/trash');
  return site;
}

async function expunge(site, mailbox, number) {
  const client = await selected(site, mailbox);
  await client.ok(`STORE ${number} +FLAGS (\\Deleted)`);
  return client.ok('EXPUNGE');
}

const REMOVALS = {
  EXPUNGE: (site) => expunge(site, 'junk', 2),
  async POP3(site) {
    site.home.write('.mhpopdrc', 'my-folders: junk\n');
    const client = await site.pop3();
    await client.send('DELE 2');
    expect(await client.quit()).toBe('+OK bye');
  },
  async 'the rules'(site) {
    site.home.write('Mail/.rules', 'Expire junk Query "Message822:Subject=*2" Age 0s\n');
    expect(await site.home.mhctl(['rules'])).toMatchObject({ status: 0, stderr: '' });
  },
  async 'mhctl rmm'(site) {
    expect(await site.home.mhctl(['rmm', '+junk', '2'])).toMatchObject({ status: 0, stderr: '' });
  },
};

for (const [name, remove] of Object.entries(REMOVALS)) {
  testWith('nmh')(`for ${name}, a script's refile takes the message of the folder that was meant`, async () => {
    const site = siteWith('refile -normmproc +trash "$@"');
    const { home } = site;
    await remove(site);
    expect(['inbox', 'junk', 'trash'].map((folder) => home.messages(folder))).toEqual([
      [one, two, three],
      [junk[0], junk[2]],
      [junk[1]],
    ]);
    expect(home.read('Mail/junk/,2')).toBe(junk[1]);
    expect(await nmh(site, 'folder -fast')).toBe(name === 'mhctl rmm' ? 'junk\n' : 'inbox\n');
  });
}

testWith('nmh')('DELETE empties the folder that it names', async () => {
  const site = siteWith('rmm -normmproc -unlink "$@"');
  await (await site.imap()).ok('DELETE junk');
  expect([site.home.exists('Mail/junk'), site.home.messages('inbox')]).toEqual([false, [one, two, three]]);
});

testWith('nmh')('a folder whose name ends in a space is not taken for the one without', async () => {
  const site = siteWith('rmm -normmproc -unlink "$@"', { folder: 'work ' });
  site.home.fill('work', [one, two, three]);
  await expunge(site, '"work "', 2);
  expect([site.home.messages('work'), site.home.messages('work ')]).toEqual([
    [one, two, three],
    [junk[0], junk[2]],
  ]);
});

testWith('nmh')("a script gets the folder's own name, its sequences, and folders that it creates", async () => {
  const script = 'to=+old/$(folder -fast); folder -create -push $to; folder -pop; refile -normmproc -retain $to "$@"';
  const site = siteWith(script, { folder: 'lists/junk' });
  site.home.write('Mail/lists/junk/.mh_sequences', 'todo: 2\n');
  await expunge(site, 'lists/junk', 2);
  expect([site.home.messages('old/lists/junk'), site.home.numbers('lists/junk')]).toEqual([[junk[1]], [1, 3]]);
  expect(await nmh(site, 'pick +old/lists/junk todo')).toBe('1\n');
});

testWith('nmh')('a pack while the script starts does not give it another message', async () => {
  const site = siteWith('');
  const { home } = site;
  const slow = gate(home);
  home.script('remove', `${slow.wait}; /bin/rm "$@"`);
  fs.rmSync(home.path('Mail/junk/1'));
  const expunged = expunge(site, 'junk', 1);
  await slow.reached();
  await nmh(site, 'folder +junk -pack');
  slow.open();
  await expunged;
  expect(home.messages('junk')).toEqual([junk[2]]);
});
