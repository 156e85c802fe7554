// The servers as root. They run in a mount namespace with its own users, groups and spool, from an installation
// that only root can read.
import fs from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect } from 'vitest';
import { Home, mbox, message, withoutWitness } from '../support/home.js';
import { programPath, ROOT, run, testWith } from '../support/programs.js';
import { eventually, PASSWORD, Site, sink } from '../support/servers.js';

const test = testWith('root', 'nmh');
const UIDS = { ann: 61001, bob: 61002 };
const STAFF = 61100;

function machine(settings = '') {
  const site = new Site({
    settings: `accounts:\nrelay:\nrun-as: mailfront\ninc-timeout: 0\npick-timeout: 0\nrmm-timeout: 0\nsend-timeout: 0\n${settings}`,
  });
  const homes = {};
  let passwd = 'root:x:0:0::/nonexistent:/bin/sh\nmailfront:x:61000:61000::/nonexistent:/bin/false\n';
  fs.mkdirSync(site.path('spool'));
  for (const [name, uid] of Object.entries(UIDS)) {
    const home = new Home({ directory: site.path(name), name, uid, gid: uid });
    home.write('.mh_profile', 'Path: Mail\nUnseen-Sequence: unseen\n');
    home.write('.mhpopdpass', PASSWORD);
    home.write(site.path(`spool/${name}`), '');
    fs.chmodSync(home.directory, 0o700);
    passwd += `${name}:x:${uid}:${uid}::${home.directory}:/bin/${name}sh\n`;
    homes[name] = home;
  }
  fs.writeFileSync(site.path('passwd'), passwd);
  fs.writeFileSync(site.path('group'), `root:x:0:\nanns:x:${UIDS.ann}:\nbobs:x:${UIDS.bob}:\nstaff:x:${STAFF}:bob\n`);
  const install = site.path('opt/mhpopd');
  fs.mkdirSync(install, { recursive: true });
  fs.chmodSync(site.path('opt'), 0o700);
  const mounts = [
    [site.path('passwd'), '/etc/passwd'],
    [site.path('group'), '/etc/group'],
    [site.path('spool'), '/var/mail'],
    [ROOT, install],
  ];
  const script = `${mounts.map(([from, to]) => `mount --bind ${from} ${to}`).join(' && ')} && exec "$@"`;
  const wrapper = ['unshare', '-m', 'sh', '-c', script, '-'];
  const start = (program, options) => site.start(program, [], { wrapper, bin: `${install}/dist/bin`, ...options });
  return { site, ...homes, wrapper, start };
}

const status = (pid, field) =>
  new RegExp(`^${field}:(.*)`, 'm')
    .exec(fs.readFileSync(`/proc/${pid}/status`, 'utf8'))[1]
    .trim()
    .split(/\s+/)
    .map(Number);

testWith(
  'root',
  'nmh',
  'mpop',
)("two users' mail is incorporated, sorted, fetched by mpop and deleted, and nmh agrees", async () => {
  const { site, ann, bob, start } = machine('debuglevel: 1');
  ann.write('.mhpopdrc', 'my-folders: inbox work');
  bob.write('.mhpopdrc', 'rmmproc: rmm');
  for (const home of [ann, bob]) {
    home.write('Mail/.pick', 'work: pick -subject work\nlater: pick -subject later\n');
    home.write(
      site.path(`spool/${home.name}`),
      mbox(...['home', 'work', 'later'].map((word) => message(`${home.name} ${word}`))),
    );
  }
  const { port } = await start('mhpopd');
  const fetch = async ({ name }) => {
    const box = site.path(`${name}.mbox`);
    fs.writeFileSync(box, '');
    const account = [
      '--host=127.0.0.1',
      `--port=${port}`,
      `--user=${name}`,
      '--auth=cram-md5',
      `--passwordeval=echo ${PASSWORD}`,
    ];
    const result = await run(
      'mpop',
      [...account, `--delivery=mbox,${box}`, `--uidls-file=${box}.ids`, '--keep=off', '--only-new=off'],
      { env: site.home.env() },
    );
    expect(result.status, result.stderr).toBe(0);
    return fs.readFileSync(box, 'utf8').match(/(?<=^Subject: ).*/gm);
  };
  expect([await fetch(ann), await fetch(bob)]).toEqual([['ann home', 'ann work'], ['bob home']]);
  expect([await fetch(ann), await fetch(bob)]).toEqual([null, null]);
  for (const command of ['inc', 'pick', 'rmm']) expect(site.mhpopd.log).toContain(`command=/usr/bin/mh/${command}`);

  const nmh = async (home, line) => (await home.nmh(line.split(' '))).stdout;
  const scan = (home, folder) => nmh(home, `scan +${folder} -format %(msg):%{subject}`);
  expect([await scan(ann, 'inbox'), await scan(ann, 'work'), await scan(ann, 'later')]).toEqual([
    '1:ann home\n',
    '1:ann work\n',
    '1:ann later\n',
  ]);
  expect([await scan(bob, 'inbox'), await scan(bob, 'work')]).toEqual(['', '1:bob work\n']);
  for (const folder of ['inbox', 'work'])
    expect(
      withoutWitness(await nmh(ann, `mark +${folder} -list`))
        .split('\n')
        .sort(),
    ).toEqual(['', 'cur: 1', 'popped: 1']);
  expect(withoutWitness(await nmh(bob, 'mark +work -list'))).toBe('unseen: 1\n');
  for (const home of [ann, bob]) {
    expect(home.read(site.path(`spool/${home.name}`))).toBe('');
    const owners = fs.readdirSync(home.directory, { recursive: true }).map((name) => fs.statSync(home.path(name)).uid);
    expect(new Set(owners)).toEqual(new Set([home.uid]));
  }
});

test('each process has only the ids that it should, for good', async () => {
  const { site, bob, start } = machine();
  bob.write(
    '.mhpopdrc',
    `incproc: ${bob.script('who', 'echo $(/usr/bin/id -u) $(/usr/bin/id -G) $USER $SHELL > who.out')}`,
  );
  const server = await start('mhpopd');
  await Promise.all([site.pop3('ann'), site.pop3('bob')]);
  const ids = (title) =>
    ['Uid', 'Gid', 'Groups', 'CapPrm', 'NoNewPrivs'].map((field) => status(server.children(title)[0], field));
  const all = (id) => Array(4).fill(id);
  expect(ids(/front/)).toEqual([all(61000), all(61000), [61000], [0], [1]]);
  expect(ids(/worker ann/)).toEqual([all(UIDS.ann), all(UIDS.ann), [UIDS.ann], [0], [0]]);
  expect(ids(/worker bob/)).toEqual([all(UIDS.bob), all(UIDS.bob), [UIDS.bob, STAFF], [0], [0]]);
  expect(bob.read('who.out')).toBe(`${UIDS.bob} ${UIDS.bob} ${STAFF} bob /bin/bobsh\n`);
  // A user may signal their own worker. That must not open Node's debugger.
  process.kill(server.children(/worker ann/)[0], 'SIGUSR1');
  await site.download('ann');
  const listening = await run('ss', ['-Hltnp']);
  expect(listening.stdout).toContain(`pid=${server.pid},`);
  expect(listening.stdout).not.toContain(`pid=${server.children(/worker ann/)[0]},`);
});

test("no user reaches another's or root's files, by symlink or by setting", async () => {
  const { site, ann, bob, start } = machine();
  const secret = message('secret');
  const rootFile = site.path('root-only');
  fs.writeFileSync(rootFile, mbox(secret), { mode: 0o600 });
  bob.fill('inbox', [secret]);
  bob.write(site.path('spool/bob'), mbox(secret));
  ann.fill('inbox', [message('own')]);
  fs.symlinkSync(bob.path('Mail/inbox/1'), ann.path('Mail/inbox/2'));
  fs.symlinkSync(rootFile, ann.path('Mail/inbox/3'));
  fs.symlinkSync(bob.path('Mail/inbox'), ann.path('Mail/theirs'));
  await Promise.all([start('mhpopd'), start('mhsmtpd')]);
  expect(await site.download('ann')).toEqual([message('own')]);

  const attempt = async () => {
    const pop3 = await site.connectPop3();
    const got = (await pop3.login('ann', PASSWORD)).startsWith('+OK') ? await pop3.all() : [];
    pop3.write('DELE 1\r\nQUIT\r\n');
    await pop3.rest();
    const smtp = await site.connectSmtp();
    if ((await smtp.login('ann', PASSWORD)).startsWith('235')) await smtp.submit(message('planted'));
    expect(got.join('')).not.toContain('secret');
  };
  for (const setting of [
    `Path: ${bob.path('Mail')}`,
    'my-folders: theirs ../../bob/Mail/inbox\nDraft-Folder: theirs',
    `MailDrop: /var/mail/bob`,
    `MailDrop: ${rootFile}\nincproc: builtin`,
    `incproc: /bin/cp ${rootFile} Mail/inbox/9`,
    `context: ${rootFile}\npickfile: ${rootFile}`,
    `passwordfile: ${bob.path('.mhpopdpass')}`,
  ]) {
    ann.write('.mhpopdrc', `sendproc:\n${setting}`);
    await attempt();
  }
  ann.write('.mhpopdrc', 'sendproc:');
  ann.fill('inbox', [message('again')]);
  for (const name of ['Mail/inbox/.mh_sequences', 'Mail/.mhpopd.sort.lock', 'Mail/draft']) {
    fs.rmSync(ann.path(name), { force: true });
    fs.symlinkSync(rootFile, ann.path(name));
  }
  await attempt();
  expect([fs.readFileSync(rootFile, 'utf8'), bob.read(site.path('spool/bob'))]).toEqual([mbox(secret), mbox(secret)]);
  expect(fs.readdirSync(bob.path('Mail'), { recursive: true })).toEqual(['inbox', 'inbox/1']);
  expect(site.mhpopd.log + site.mhsmtpd.log).not.toContain('secret');
});

test('a file that another user planted in a home sets no password', async () => {
  const { site, ann, start } = machine();
  fs.chownSync(ann.write('.mhpopdrc', 'my-password: planted', 0o644), UIDS.bob, UIDS.bob);
  await start('mhpopd');
  expect(await (await site.connectPop3()).login('ann', 'planted')).toMatch(/^-ERR \[AUTH\]/);
  await site.mhpopd.waitFor(/another user owns it/);
});

test('@group means the primary group or a supplementary one', async () => {
  const { site, start } = machine();
  await start('mhpopd');
  const admitted = async (deny) => {
    fs.writeFileSync(site.path('users.deny'), deny);
    const replies = [
      await (await site.connectPop3()).login('ann', PASSWORD),
      await (await site.connectPop3()).login('bob', PASSWORD),
    ];
    return replies.map((reply) => reply.startsWith('+OK'));
  };
  expect([await admitted('ALL: @anns'), await admitted('mhpopd: @staff'), await admitted('ALL: @none')]).toEqual([
    [false, true],
    [true, false],
    [true, true],
  ]);
});

test('both sends, and the decoders that load late, work where the installation is unreadable', async () => {
  const { site, ann, bob, start } = machine();
  const next = await sink();
  ann.write('.mh_profile', `Path: Mail\nsend: -mts smtp -server 127.0.0.1 -port ${next.port}\n`);
  bob.write('.mhpopdrc', `mh-Path: builtin\nrelay: smtp://127.0.0.1:${next.port}`);
  bob.write('Mail/.pick', 'nihon: pick -subject 日本');
  bob.write(
    site.path('spool/bob'),
    mbox(message('=?ISO-2022-JP?B?GyRCRnxLXBsoQg==?='), message('=?EUC-JP?B?xvzL3A==?=')),
  );
  await Promise.all([start('mhpopd'), start('mhsmtpd')]);
  for (const name of ['ann', 'bob']) {
    expect(await (await site.smtp(name)).submit(message(name), { to: ['reader@example.org'] })).toBe('250 2.0.0 sent');
  }
  expect(next.received).toHaveLength(2);
  expect([await site.download('bob'), bob.numbers('nihon')]).toEqual([[], [1, 2]]);
});

test('started by an ordinary user it serves that user alone, with its pid file in their home', async () => {
  const { site, ann, wrapper } = machine('home-piddir:');
  fs.mkdirSync(site.path('public'));
  const asAnn = [
    'sh',
    '-c',
    `mount --bind ${ROOT} ${site.path('public')} && exec setpriv --reuid ann --regid anns --init-groups "$@"`,
    '-',
  ];
  const options = { wrapper: [...wrapper, ...asAnn], bin: site.path('public/dist/bin'), env: { HOME: ann.directory } };
  const { pid } = await site.start('mhpopd', [], options);
  expect([ann.read('mhpopd.pid'), await site.download('ann')]).toEqual([`${pid}\n`, []]);
  expect(await (await site.connectPop3()).login('bob', PASSWORD)).toMatch(/^-ERR \[AUTH\]/);
  await site.mhpopd.waitFor(/serves its own user alone/);

  // A spare worker would start half a second after the login. It is of use only once the user's own has gone.
  await sleep(1000);
  expect(site.mhpopd.children(/worker|spare/)).toHaveLength(1);
  await site.mhpopd.reload();
  await eventually(() => expect(site.mhpopd.children(/spare/)).toHaveLength(1));
});

test("root's mhpasswd writes another user's file as that user, and so follows no link of theirs", async () => {
  const { site, ann, wrapper } = machine();
  const setPassword = () =>
    run(wrapper[0], [...wrapper.slice(1), process.execPath, programPath('mhpasswd'), '-s', site.serverFile, 'ann'], {
      input: 'new\n',
    });
  expect((await setPassword()).status).toBe(0);
  expect(fs.statSync(ann.path('.mhpopdpass')).uid).toBe(UIDS.ann);
  fs.rmSync(ann.path('.mhpopdpass'));
  fs.symlinkSync(site.path('group'), ann.path('.mhpopdpass'));
  expect(await setPassword()).toMatchObject({ status: 1, stderr: expect.stringContaining('EACCES') });
  expect(fs.readFileSync(site.path('group'), 'utf8')).toContain('staff');
});
