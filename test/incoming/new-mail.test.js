// incproc and the pick file.
import fs from 'node:fs';
import { describe, expect, test } from 'vitest';
import { mbox, message } from '../support/home.js';
import { NMH, testWith } from '../support/programs.js';
import { eventually, gate, PASSWORD, Site } from '../support/servers.js';

const [one, two, three] = ['one', 'two', 'three'].map((subject) => message(subject));
const withNmh = testWith('nmh');
const PATIENT = 'inc-timeout: 0\npick-timeout: 0\n';

/** A site whose incproc is this shell script. */
function withIncproc(body, rc = '') {
  const site = new Site();
  site.home.write(
    '.mhpopdrc',
    `incproc: ${site.home.script('fetch', typeof body === 'string' ? body : body(site.home))}\n${rc}`,
  );
  return site;
}

describe.each([
  ['nmh', withNmh, `mh-Path: ${NMH}\n`],
  ['the built-in commands', test, 'mh-Path: builtin\n'],
])('with %s', (_name, it, mhPath) => {
  const rc = PATIENT + mhPath;

  it('a login incorporates the maildrop into an inbox that it makes, and no mail is no error', async () => {
    const site = new Site({
      profile: 'Inbox: new/in\nFolder-Protect: 750\nMsg-Protect: 640\nUnseen-Sequence: unseen',
      rc,
    });
    const { home } = site;
    home.write('Mail/drop', mbox(one, two));
    expect(await site.download()).toEqual([one, two]);
    expect(await site.download()).toEqual([one, two]);
    expect(home.read('Mail/drop')).toBe('');
    expect(['new', 'new/in', 'new/in/1'].map((name) => fs.statSync(home.path(`Mail/${name}`)).mode & 0o777)).toEqual([
      0o750, 0o750, 0o640,
    ]);
    expect(home.sequences('new/in')).toContain('unseen: 1-2\n');
    expect(site.mhpopd.log).not.toMatch(/incproc|error/);
  });

  it('Path and MailDrop count though only .mhpopdrc has them', async () => {
    const site = new Site({ rc: `${rc}Path: Post\nMailDrop: ../spool` });
    site.home.write('spool', mbox(one));
    await site.download();
    expect([site.home.read('Post/inbox/1'), site.home.read('spool')]).toEqual([one, '']);
  });

  it('the pick file sorts in order, with quoting, whatever -sequence the profile gives pick', async () => {
    const site = new Site({
      profile: 'pick: -sequence sel\nUnseen-Sequence: unseen',
      rc: `${rc}my-folders: inbox a/b`,
    });
    const { home } = site;
    const mail = ['keep', 'two words', "it's", 'a & b', 'two more'].map((subject) => message(subject));
    home.write('Mail/drop', mbox(...mail));
    home.write(
      'Mail/.pick',
      `# lists\nnothing: pick -subject absent\n+a/b: pick -subject 'two words'\n  -or -subject "it's"\nc: pick -subject a\\ \\&\nd:\tpick -subject two\n`,
    );
    expect(await site.download()).toEqual(mail.slice(0, 3));
    expect(['inbox', 'a/b', 'c', 'd'].map((folder) => home.messages(folder))).toEqual([
      [mail[0]],
      mail.slice(1, 3),
      [mail[3]],
      [mail[4]],
    ]);
    expect(home.exists('Mail/nothing')).toBe(false);
    expect(home.sequences('a/b')).toContain('unseen: 1-2\n');
    expect(site.mhpopd.log).not.toContain('pick rule');
  });

  it('a rule that matches 3,000 messages moves exactly those, every time', async () => {
    const site = new Site({ rc });
    const { home } = site;
    const mail = Array.from({ length: 4000 }, (_, index) => message(`${index % 4 === 0 ? 'stay' : 'move'} ${index}`));
    for (const [index, text] of mail.entries()) fs.writeFileSync(home.path(`Mail/inbox/${index + 1}`), text);
    const [staying, moving] = ['stay', 'move'].map((word) => mail.filter((text) => text.includes(word)));
    home.write('Mail/.pick', 'moved: pick -subject move');
    for (let round = 0; round < 4; round++) {
      await (await site.pop3()).quit();
      expect([home.messages('inbox'), home.messages('moved')]).toEqual([staying, moving]);
      for (const number of home.numbers('moved'))
        fs.renameSync(home.path(`Mail/moved/${number}`), home.path(`Mail/inbox/${4000 + number}`));
    }
  });
});

withNmh('unset, mh-Path finds nmh, whose welcome after an upgrade holds nothing up', async () => {
  const site = new Site({ settings: 'debuglevel: 1', rc: PATIENT });
  site.home.write('Mail/context', 'Version: nmh-1.0\n');
  site.home.write('Mail/drop', mbox(one));
  expect(await site.download()).toEqual([one]);
  expect(site.mhpopd.log).toContain(`command=${NMH}/inc`);
});

test('a user with no MH profile gets the built-in inc; an empty incproc fetches nothing', async () => {
  const site = new Site({ settings: 'debuglevel: 1', rc: 'MailDrop: drop\nincproc:' });
  fs.rmSync(site.home.path('.mh_profile'));
  site.home.write('Mail/drop', mbox(one));
  expect(await site.download()).toEqual([]);
  site.home.write('.mhpopdrc', 'MailDrop: drop');
  expect(await site.download()).toEqual([one]);
  expect(site.mhpopd.log).toContain('command="built-in inc"');
});

test('an account of the accounts file gets an inc only with a MailDrop of its own', async () => {
  const site = new Site();
  const { home } = site;
  home.script('bin/inc', 'echo "$*" > $HOME/ran');
  home.write('.mh_profile', `Path: Mail\nmh-Path: ${home.path('bin')}`);
  await site.download();
  expect(home.exists('ran')).toBe(false);
  home.write('.mhpopdrc', 'MailDrop: /srv/drop');
  await site.download();
  expect(home.read('ran')).toBe('+inbox -file /srv/drop -truncate\n');
});

test('an incproc that is missing fails the login by name; one that fails is logged, and old mail is served', async () => {
  const site = withIncproc('echo "spool on fire" >&2; exit 3');
  site.home.fill('inbox', [one]);
  expect(await site.download()).toEqual([one]);
  await site.mhpopd.waitFor(/incproc failed .*spool on fire/);
  site.home.write('.mhpopdrc', 'mh-Path: /no/where');
  expect(await (await site.connectPop3()).login('reader', PASSWORD)).toMatch(
    /^-ERR \[SYS\/TEMP\] incproc: \/no\/where\/inc is no/,
  );
});

test('a command has a terminal, and exactly the environment of the manual', async () => {
  const site = withIncproc('/bin/cat /proc/$$/environ > env; : < /dev/tty && [ -t 0 -a -t 1 -a -t 2 ] && : > terminal');
  const { home } = site;
  const variables = async () => (await site.download()) && home.read('env').split('\0').slice(0, -1).sort();
  expect(await variables()).toEqual([`HOME=${home.directory}`, 'SHELL=/bin/sh', 'USER=reader']);
  expect(home.exists('terminal')).toBe(true);
  fs.appendFileSync(home.path('.mhpopdrc'), 'envpath: /a:/b');
  expect(await variables()).toEqual([`HOME=${home.directory}`, 'PATH=/a:/b', 'SHELL=/bin/sh', 'USER=reader']);
});

test("incprompt is answered with the password, and the terminal's echo of it reaches no log", async () => {
  const site = withIncproc(
    'echo Connecting; printf "Password (pop.example.org:me): "; read answer; echo "$answer" > answer; exit 2',
    'incprompt: Pass[a-z]ord (*:?e):\ninc-timeout: 0',
  );
  await site.start('mhpopd', ['-d', '9']);
  await site.download();
  expect(site.home.read('answer')).toBe(`${PASSWORD}\n`);
  await site.mhpopd.waitFor(/incproc failed .*me\): \(hidden\)/);
  expect(site.mhpopd.log).not.toContain('horse');
});

describe('inc-timeout', () => {
  test('counts silence: a command that keeps talking is waited for', async () => {
    const site = withIncproc(
      'for i in 1 2 3 4 5 6 7 8 9 10 11 12; do echo $i; /bin/sleep 0.2; done; echo late > Mail/inbox/1',
      'inc-timeout: 2',
    );
    expect(await site.download()).toEqual(['late\n']);
  });

  test('lets the login go on without the file that is being written, and no second inc starts', async () => {
    let slow;
    const site = withIncproc((home) => {
      slow = gate(home);
      return `echo run >> runs; [ -e Mail/inbox/1 ] && exit; echo whole > Mail/inbox/1; { echo half; ${slow.wait}; /usr/bin/seq 99999 >&2; echo done; } > Mail/inbox/2`;
    }, 'inc-timeout: 0.1');
    await site.download();
    await slow.reached();
    expect(await site.download()).toEqual(['whole\n']);
    expect(site.home.read('runs')).toBe('run\n');
    slow.open();
    await eventually(async () => expect(await site.download()).toEqual(['whole\n', 'half\ndone\n']));
  });

  test("is not the client's timeout", async () => {
    const site = withIncproc('/bin/sleep 1.5; echo late > Mail/inbox/1', 'inc-timeout: 0');
    await site.start('mhpopd', ['-t', '1']);
    expect(await site.download()).toEqual(['late\n']);
  });
});

test('logins at once never run two incs at once', async () => {
  const site = withIncproc('/bin/mkdir busy || : > overlapped; /bin/sleep 0.05; /bin/rmdir busy; : > ran', PATIENT);
  await site.start('mhpopd');
  await Promise.all(Array.from({ length: 12 }, () => site.download()));
  expect([site.home.exists('ran'), site.home.exists('overlapped')]).toEqual([true, false]);
});

describe('the pick file', () => {
  function sorting(lines, rc = '') {
    const site = new Site({ rc });
    site.home.fill('inbox', [one, two, three]);
    site.home.write('Mail/.pick', typeof lines === 'string' ? lines : lines(site.home));
    return site;
  }

  test('takes any command, which runs in the inbox with no shell; other output names no message', async () => {
    const site = sorting(
      (home) =>
        `a: /bin/grep -l two 1 2 3\nb: ${home.script('noisy', 'echo "warning: skipping 1" >&2; printf "99\\t3 3\\n"')}\nc: /bin/echo $((1)) ;`,
    );
    expect(await site.download()).toEqual([one]);
    expect([site.home.messages('a'), site.home.messages('b')]).toEqual([[two], [three]]);
  });

  test('a line that is wrong or fails moves nothing, is logged, and the rest still sort', async () => {
    const site = sorting(
      (home) =>
        `a: pick "open\nb: no-such-picker\nc: ${home.script('dies', 'echo 1; kill -9 $$')}\nd: ${home.script('fails', 'echo 1; exit 1')}\ninbox: /bin/echo 3\ne: /bin/echo 2`,
    );
    expect(await site.download()).toEqual([one, three]);
    for (const pattern of [
      /\.pick:1: a \\" quote is not closed/,
      /\.pick:2: .*no-such-picker/,
      /\.pick:3 .*SIGKILL/,
      /rule failed .*\.pick:4/,
    ]) {
      await site.mhpopd.waitFor(pattern);
    }
  });

  test('pickfile names it, and empty turns it off', async () => {
    const site = sorting('a: /bin/echo 1', 'pickfile:');
    expect(await site.download()).toEqual([one, two, three]);
    site.home.write('Mail/other', 'b: /bin/echo 2');
    site.home.write('.mhpopdrc', 'pickfile: other');
    expect(await site.download()).toEqual([one, three]);
  });

  test.each([
    ['ends in &', ' &', 'pick-timeout: 0'],
    ['outlasts pick-timeout', '', 'pick-timeout: 0.1'],
  ])('a command that %s sorts later, and only the messages that it meant', async (_name, suffix, rc) => {
    let slow;
    const site = sorting((home) => {
      slow = gate(home);
      return `late: ${home.script('slow', `${slow.wait}; echo 1 2`)}${suffix}\n`;
    }, rc);
    expect(await site.download()).toEqual([one, two, three]);
    await slow.reached();
    fs.renameSync(site.home.path('Mail/inbox/3'), site.home.path('Mail/inbox/2'));
    slow.open();
    await eventually(() => expect([site.home.messages('inbox'), site.home.messages('late')]).toEqual([[three], [one]]));
  });
});

test('a deleted message that a pick line moves to a served folder stays deleted', async () => {
  const site = new Site({ rc: `${PATIENT}my-folders: inbox lists\nmh-Path: builtin` });
  site.home.fill('inbox', [one, two]);
  const client = await site.pop3();
  await client.send('DELE 1');
  await client.quit();
  site.home.write('Mail/.pick', 'lists: pick -subject one');
  expect([await site.download(), site.home.messages('lists')]).toEqual([[two], [one]]);
});

withNmh("Msg-Protect and mh-sequences of .mhpopdrc hold for nmh's inc, and check names the conflict", async () => {
  const site = new Site({ profile: 'Unseen-Sequence: u', rc: `${PATIENT}Msg-Protect: 640\nmh-sequences: .seqs` });
  const { home } = site;
  home.write('Mail/drop', mbox(one));
  await site.download();
  expect(fs.statSync(home.path('Mail/inbox/1')).mode & 0o777).toBe(0o640);
  expect(home.names('inbox')).toEqual(['.seqs', '1']);
  expect((await home.mhctl(['check', 'reader'], { env: { MHPOPDRC: site.serverFile } })).stdout).toContain(
    'mh-sequences is .seqs here',
  );
  fs.appendFileSync(home.path('.mhpopdrc'), `\nincproc: ${home.script('fetch', `${NMH}/inc`)}`);
  expect((await home.mhctl(['check', 'reader'], { env: { MHPOPDRC: site.serverFile } })).stdout).toContain(
    'Msg-Protect is 640 here',
  );
});
