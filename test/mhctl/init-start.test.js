// The end of mhctl init on a machine without systemd. test/systemd has the same under a booted one.
import * as pty from 'node-pty';
import { expect, onTestFinished } from 'vitest';
import { makeCertificate } from '../../src/mhctl/init/certificate.ts';
import { mbox, message } from '../support/home.js';
import { HOST, Machine } from '../support/machine.js';
import { testWith } from '../support/programs.js';

const test = testWith('root', 'iproute2', 'curl', 'nmh', 'systemd');
const alice = { user: 'alice' };
const INIT = `mhctl init --hostname ${HOST} --relay none`;
const DAY_MS = 86_400_000;
const fronts = async (machine) => (await machine.ok('ps -eo args')).match(/^\w+(?=: front)/gm)?.sort() ?? [];

/** Runs a line on a terminal, gives each answer at its prompt, and resolves with the screen once it has succeeded. */
async function onTerminal(machine, line, options, answers) {
  const terminal = pty.spawn(...machine.command(`${line}; echo "It ended well"; read -r _`, options), { cols: 200 });
  onTestFinished(() => terminal.kill());
  const left = [...answers];
  let screen = '';
  let answered = 0;
  await new Promise((resolve) => {
    terminal.onExit(resolve);
    terminal.onData((text) => {
      screen += text;
      if (screen.includes('It ended well')) resolve();
      if (left.length === 0 || !screen.slice(answered).includes(left[0][0])) return;
      answered = screen.length;
      terminal.write(`${left.shift()[1]}\r`);
    });
  });
  expect(screen).toContain('It ended well');
  expect(left).toEqual([]);
  return screen;
}

const PASSWORD_TWICE = [
  ['New mail password', 'open sesame'],
  ['The same again', 'open sesame'],
];

test('--start ends with the servers running, the waiting mail brought in, and the settings shown', async () => {
  const machine = await Machine.boot();
  machine.write('/var/mail/alice', mbox(message('waiting')), 0o600);
  await machine.ok('chown alice /var/mail/alice');
  const said = await machine.ok(`${INIT} --start --password-stdin alice`, { input: 'öpen sesame\n' });
  expect(said.match(/^Tried .*/gm)).toEqual([
    'Tried  a login as alice to mhpopd on port 995: it works',
    'Tried  a login as alice to mhsmtpd on port 465: it works',
    'Tried  a login as alice to mhimapd on port 993: it works',
  ]);
  expect(said).toContain(await machine.ok('mhctl client-config alice'));
  expect(said).not.toMatch(/sesame|Next steps/);
  expect(machine.read(/^For phones, see (\/.*)\.$/m.exec(said)[1])).toContain('## Phones');
  expect(machine.read('/home/alice/Mail/inbox/1')).toContain('Subject: waiting');
  expect(await machine.ok('mhctl init --start alice')).not.toMatch(/^(Wrote|Ran|Tried)/m);

  machine.write('/etc/users.deny', 'mhsmtpd: bob\n');
  const refused = await machine.sh('mhctl init --start --password-stdin bob', { input: 'secret\n' });
  expect(refused.status).toBe(1);
  expect(refused.stdout).toMatch(/bob cannot log in to mhsmtpd.*a login as bob to mhsmtpd on port 465 failed: 535/s);

  const renewed = await machine.ok('rm /etc/mhpopd/{cert,key}.pem; mhctl init --start alice');
  await machine.ok(renewed.split('Next steps:\n')[1]);
  const list = `curl -sS --cacert /etc/mhpopd/authority.crt -u 'alice:öpen sesame' pop3s://${HOST}`;
  await expect.poll(async () => (await machine.sh(list)).status, { timeout: 30_000 }).toBe(0);
});

test('--start starts nothing while the set-up has an error', async () => {
  const machine = await Machine.boot();
  const { status, stdout, stderr } = await machine.sh(`${INIT} --start --imapport 143`, alice);
  expect([status, stderr]).toEqual([1, expect.stringContaining('the servers were not started')]);
  expect(stdout).toContain('only root may use a port below 1024');
  expect(await fronts(machine)).toEqual([]);
});

test('on a terminal it starts nothing without a yes, and offers IMAP to a set-up that lacks it', async () => {
  const machine = await Machine.boot();
  const start = 'Start mhpopd and mhsmtpd now?';
  const first = [['will connect to', HOST], ...PASSWORD_TWICE, [start, 'n']];
  const declined = await onTerminal(machine, 'mhctl init --no-imap', alice, first);
  expect(declined).toContain('Next steps:');
  expect(declined).not.toContain('open sesame');
  expect(await fronts(machine)).toEqual([]);

  await onTerminal(machine, 'mhctl init', alice, [
    ['Add IMAP', 'no'],
    [start, 'y'],
  ]);
  expect(await fronts(machine)).toEqual(['mhpopd', 'mhsmtpd']);
  const screen = await onTerminal(machine, 'mhctl init', alice, [
    ['Add IMAP', ''],
    ['Start mhimapd now?', ''],
  ]);
  expect(screen.match(/Tried .*/g)).toEqual(['Tried  a login as alice to mhimapd on port 1993: it works']);
  expect(screen).toContain('1993 with SSL/TLS');
});

test('under sudo it offers to set the password of whoever ran it, and asks again after a slip', async () => {
  const machine = await Machine.boot();
  const mistyped = [PASSWORD_TWICE[0], ['The same again', 'open sesam']];
  const answers = [['for none [bob]', ''], ['Start mhpopd, mhsmtpd and mhimapd now?', 'n'], ...mistyped];
  const screen = await onTerminal(machine, INIT, { env: { SUDO_USER: 'bob' } }, [...answers, ...PASSWORD_TWICE]);
  expect(screen).toContain('the two passwords differ; try again');
  expect(await machine.ok('stat -c %U /home/bob/.mhpopdpass')).toBe('bob\n');
});

test('it says how to put its programs on PATH if they are not there', async () => {
  const machine = await Machine.boot();
  const said = await machine.ok('/run/bin/node /run/bin/mhctl init', { ...alice, env: { PATH: '/usr/bin:/bin' } });
  expect(said).toContain('export PATH=/run/bin:$PATH');
});

test("it uses certbot's certificate for the host name, and not one that is expired or for another", async () => {
  const machine = await Machine.boot();
  const live = '/etc/letsencrypt/live';
  await machine.ok('rm -rf /etc/letsencrypt');
  const issue = async (directory, name, issued) => {
    const { cert, key } = await makeCertificate([name], issued);
    machine.write(`${live}/${directory}/fullchain.pem`, cert);
    machine.write(`${live}/${directory}/privkey.pem`, key, 0o600);
  };
  await issue(HOST, HOST, Date.now() - 900 * DAY_MS);
  await issue(`${HOST}-0001`, HOST, Date.now() - DAY_MS);
  await issue('www.example.org', 'www.example.org', Date.now());
  machine.write(`${live}/README`, 'Not a certificate.\n');
  await machine.ok(`chmod 700 ${live}`);

  const { status, stdout, stderr } = await machine.sh(`${INIT} --start --password-stdin alice`, { input: 'secret\n' });
  expect([status, stderr]).toEqual([0, '']);
  expect(stdout.match(/it works/g)).toHaveLength(3);
  expect(machine.read('/etc/mhpopdrc')).toContain(`tls-key: ${live}/${HOST}-0001/privkey.pem\n`);
  expect(machine.exists('/etc/mhpopd/cert.pem')).toBe(false);
  const hook = '/etc/letsencrypt/renewal-hooks/deploy/mhpopd';
  expect(machine.mode(hook)).toBe(0o755);
  const named = `--tls-cert ${live}/www.example.org/fullchain.pem --tls-key ${live}/www.example.org/privkey.pem`;
  expect(await machine.ok(`rm ${hook}; ${INIT} -s /etc/second ${named}`)).toContain(`Wrote  ${hook}`);
  // An ordinary user cannot read that key, and gets a certificate of their own.
  expect(await machine.ok(INIT, { user: 'bob' })).toContain('Wrote  /home/bob/.config/mhpopd/cert.pem');
});

test('units that are no part of the target are left without one', async () => {
  const machine = await Machine.boot();
  await machine.ok(`${INIT} --no-imap; mkdir -p /run/systemd/system; cd /etc/systemd/system
    rm mhpopd.target; sed -i /mhpopd.target/d mh*.service`);
  expect(await machine.ok('mhctl init --imap')).toContain('systemctl enable --now mhpopd mhsmtpd mhimapd\n');
  expect(machine.exists('/etc/systemd/system/mhpopd.target')).toBe(false);
});
