import fs from 'node:fs';
import { describe, expect, test } from 'vitest';
import { message } from '../support/home.js';
import { testWith } from '../support/programs.js';
import { eventually, gate, Site } from '../support/servers.js';

const [one, two, three] = ['one', 'two', 'three'].map((subject) => message(subject));

function siteWithMail(options) {
  const site = new Site(options);
  site.home.fill('inbox', [one, two, three]);
  return site;
}

async function remove(site, ...numbers) {
  const client = await site.pop3();
  for (const number of numbers) expect(await client.send(`DELE ${number}`)).toMatch(/^\+OK/);
  return client.quit();
}

test('a deleted message joins popped, leaves each unseen sequence, becomes cur, and stays as a file', async () => {
  const site = siteWithMail({ profile: 'Unseen-Sequence: unseen new' });
  site.home.write('Mail/inbox/.mh_sequences', 'unseen: 1\n  2-3\nnew: 3\nmine: 1 3\n');
  expect(await remove(site, 3, 1)).toBe('+OK bye');
  expect(site.home.sequences('inbox')).toBe('unseen: 2\nmine: 1 3\ncur: 1\npopped: 1 3\n');
  expect(site.home.messages('inbox')).toEqual([one, two, three]);
  expect(await site.download()).toEqual([two]);
});

test('nothing changes without QUIT, or after RSET', async () => {
  const site = siteWithMail({ rc: 'rmmproc: builtin' });
  const dropped = await site.pop3();
  await dropped.send('DELE 1');
  dropped.socket.end('QUIT');
  await site.mhpopd.waitFor(/deleted=0 .*closed by client/);
  const reset = await site.pop3();
  reset.write('DELE 2\r\nRSET\r\nQUIT\r\n');
  await reset.rest();
  expect(site.home.names('inbox')).toEqual(['1', '2', '3']);
});

test('mh-sequences names the sequences file', async () => {
  const site = siteWithMail({ rc: 'mh-sequences: .seq' });
  await remove(site, 2);
  expect(site.home.sequences('inbox', '.seq')).toBe('cur: 2\npopped: 2\n');
  expect(await site.download()).toEqual([one, three]);
});

test('a stale popped never hides new mail, even the same mail again', async () => {
  const site = siteWithMail();
  await remove(site, 2, 3);
  fs.rmSync(site.home.path('Mail/inbox/3'));
  site.home.write('Mail/inbox/2', message('new'));
  expect(await site.download()).toEqual([one, message('new')]);
  site.home.write('Mail/inbox/3', three);
  expect(await site.download()).toEqual([one, message('new'), three]);
});

testWith('nmh')('it stays deleted across folder -pack and a restart, until mark takes it out of popped', async () => {
  const site = siteWithMail();
  await remove(site, 3);
  await site.home.nmh(['rmm', '+inbox', '1']);
  await site.home.nmh(['folder', '+inbox', '-pack']);
  await site.mhpopd.stop();
  await site.start('mhpopd');
  expect(await site.download()).toEqual([two]);
  await site.home.nmh(['mark', '+inbox', '-sequence', 'popped', '-delete', 'all']);
  expect(await site.download()).toEqual([two, three]);
});

test('two clients are served at once, each from its own snapshot, and both may delete one message', async () => {
  const site = siteWithMail({ rc: 'rmmproc: builtin' });
  const [first, second] = [await site.pop3(), await site.pop3()];
  await first.send('DELE 3');
  await first.quit();
  site.home.write('Mail/inbox/3', message('new'));
  expect(await second.send('RETR 3')).toMatch(/^-ERR that message was removed/);
  await second.send('DELE 3');
  expect(await second.quit()).toBe('+OK bye');
  expect(site.home.messages('inbox')).toEqual([one, two, message('new')]);
});

describe('rmmproc', () => {
  testWith('nmh')("rmm is nmh's, which gets what is still there when another message has gone", async () => {
    const site = siteWithMail({ rc: 'rmmproc: rmm\nrmm-timeout: 0' });
    const client = await site.pop3();
    for (const number of [1, 3]) await client.send(`DELE ${number}`);
    fs.rmSync(site.home.path('Mail/inbox/3'));
    expect(await client.quit()).toBe('+OK bye');
    expect([site.home.numbers('inbox'), site.home.read('Mail/inbox/,1')]).toEqual([[2], one]);
  });

  test('named rmm it gets +folder and numbers, and the rest again if one went meanwhile', async () => {
    const site = siteWithMail();
    const { home } = site;
    home.script('bin/rmm', 'echo "$*" >> $HOME/calls; [ "$3" ] && { /bin/rm 3; exit 1; }; /bin/rm "$2"');
    home.write('.mhpopdrc', `mh-Path: ${home.path('bin')}\nincproc:\nrmmproc: rmm`);
    expect(await remove(site, 1, 3)).toBe('+OK bye');
    expect([home.read('calls'), home.numbers('inbox')]).toEqual(['+inbox 1 3\n+inbox 1\n', [2]]);
  });

  test('shred leaves nothing of the messages', async () => {
    const site = siteWithMail({ rc: 'rmmproc: /usr/bin/shred -u' });
    expect([await remove(site, 1, 3), site.home.numbers('inbox')]).toEqual(['+OK bye', [2]]);
  });

  test('a script sees the backup that it is about to replace', async () => {
    const site = siteWithMail();
    const { home } = site;
    home.write('.mhpopdrc', `rmmproc: ${home.script('keep', '/bin/mv --backup=numbered $1 ,$1')}`);
    home.write('Mail/inbox/,1', 'earlier');
    await remove(site, 1);
    expect([',1', ',1.~1~'].map((name) => home.read(`Mail/inbox/${name}`))).toEqual([one, 'earlier']);
  });

  test('any other runs in the folder with the file names, and the sequences follow', async () => {
    const site = siteWithMail({ rc: 'rmmproc: /bin/mv -t ../trash' });
    site.home.mkdir('Mail/trash');
    await remove(site, 2, 3);
    expect([site.home.messages('inbox'), site.home.messages('trash')]).toEqual([[one], [two, three]]);
    expect(site.home.sequences('inbox')).toBe('');
  });

  test('builtin keeps a comma backup, or with -unlink none', async () => {
    const site = siteWithMail({ rc: 'rmmproc: builtin' });
    await remove(site, 1);
    site.home.write('.mhpopdrc', 'rmmproc: builtin -unlink');
    await remove(site, 1);
    expect(site.home.names('inbox')).toEqual([',1', '.mh_sequences', '3']);
  });

  testWith('nmh')('rmm in the MH profile, where it would call itself forever, is refused with the fix', async () => {
    const site = siteWithMail({ profile: 'rmmproc: rmm' });
    expect(await remove(site, 1)).toMatch(/^-ERR .*call itself forever; move that line to ~\/.mhpopdrc$/);
    expect(await site.download()).toEqual([two, three]);
  });

  test('killed by a signal or missing, it is a failure that QUIT names', async () => {
    const site = siteWithMail();
    site.home.write('.mhpopdrc', `rmmproc: ${site.home.script('die', 'kill -KILL $$')}`);
    expect(await remove(site, 1)).toMatch(/^-ERR \[SYS\/TEMP\] .*killed by SIGKILL/);
    site.home.write('.mhpopdrc', 'rmmproc: /no/such/remover');
    expect(await remove(site, 1)).toMatch(/^-ERR .*rmmproc: \/no\/such\/remover is no executable file/);
    expect(site.home.numbers('inbox')).toEqual([1, 2, 3]);
  });

  test('after rmm-timeout QUIT is answered, and the command goes on', async () => {
    const site = siteWithMail();
    const slow = gate(site.home);
    site.home.write(
      '.mhpopdrc',
      `rmm-timeout: 0.1\nrmmproc: ${site.home.script('slow', `${slow.wait}; /bin/rm "$@"`)}`,
    );
    expect(await remove(site, 1)).toBe('+OK bye');
    expect(await site.download()).toEqual([two, three]);
    slow.open();
    await eventually(() => expect(site.home.numbers('inbox')).toEqual([2, 3]));
  });
});
