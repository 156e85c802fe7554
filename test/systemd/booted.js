// The package under a booted systemd: installed, set up by root and by a user, and used through all three servers.
// The tests share one container, and run in order.
import fs from 'node:fs';
import os from 'node:os';
import path from 'node:path';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { HOST, LETTER } from '../support/machine.js';
import { isRoot, ROOT, run } from '../support/programs.js';
import { Container } from './container.js';

const SERVERS = 'mhpopd mhsmtpd mhimapd';
const INIT = `mhctl init --start --hostname ${HOST} --relay none --password-stdin`;
const PASSWORD = 'open sesame';
const PATIENCE = { timeout: 120_000, interval: 500 };
let directory;
let box;

beforeAll(async () => {
  expect(isRoot, 'run it as root').toBe(true);
  expect(fs.existsSync('/usr/bin/systemd-nspawn'), 'apt-get install systemd-container').toBe(true);
  directory = fs.mkdtempSync(path.join(os.tmpdir(), 'mhpopd-systemd-'));
  const pack = await run('npm', ['pack', '--silent', '--ignore-scripts', '--pack-destination', directory], {
    cwd: ROOT,
  });
  expect(pack.status, pack.stderr).toBe(0);
  fs.mkdirSync(`${directory}/mounts`);
  const nodeDirectory = path.join(process.execPath, '../..');
  box = await Container.boot(`${directory}/mounts`, `${directory}/${pack.stdout.trim()}`, nodeDirectory);
  await box.ok('for name in alice bob carol; do useradd --create-home --shell /bin/bash $name; done');
});

afterAll(async () => {
  await box?.stop();
  if (directory) fs.rmSync(directory, { recursive: true, force: true });
});

/** Sends a message to oneself and reads it by POP3 and IMAP. `offset` is added to the standard ports. */
async function sendAndRead(user, certificate, offset) {
  const curl = `curl -sS --cacert ${certificate} -u '${user}:${PASSWORD}'`;
  const envelope = `--mail-from ${user}@${HOST} --mail-rcpt ${user}@${HOST}`;
  await box.ok(`${curl} smtps://${HOST}:${465 + offset} ${envelope} -T -`, { input: LETTER });
  expect(await box.ok(`${curl} pop3s://${HOST}:${995 + offset}/1`)).toBe(LETTER);
  expect(await box.ok(`${curl} 'imaps://${HOST}:${993 + offset}/INBOX;MAILINDEX=1'`)).toBe(LETTER);
}

function expectReady(said, imapPort) {
  expect(said).not.toMatch(/warn|error/i);
  expect(said.match(/^Tried .*it works$/gm)).toHaveLength(3);
  expect(said).toContain(`${imapPort} with SSL/TLS`);
}

const states = async (flag = '', options = undefined) =>
  (await box.sh(`systemctl ${flag} is-active ${SERVERS}`, options)).stdout.trim().split('\n').join(' ');
const pids = () => box.ok(`systemctl show --value -p MainPID ${SERVERS}`);
const logged = async (text) =>
  (await box.ok('journalctl -o cat -u mhpopd -u mhsmtpd -u mhimapd'))
    .split('\n')
    .filter((line) => line.startsWith(text)).length;

test('root installs it and runs init, and a user sends and reads', async () => {
  expect(await box.ok('npm install -g --prefix /usr/local --ignore-scripts /home/mhpopd.tgz')).not.toMatch(
    /warn|error/,
  );
  expectReady(await box.ok(`${INIT} alice`, { input: `${PASSWORD}\n` }), 993);
  expect(await box.ok('systemctl is-enabled mhpopd.target')).toBe('enabled\n');
  await sendAndRead('alice', '/etc/mhpopd/cert.pem', 0);
});

test('one unit reloads, restarts, stops and starts all three', async () => {
  const before = await pids();
  await box.ok('systemctl reload mhpopd.target');
  await expect.poll(() => logged('reloaded'), PATIENCE).toBe(3);
  await box.ok('/usr/local/lib/node_modules/mhpopd/etc/certbot-hook');
  await expect.poll(() => logged('reloaded'), PATIENCE).toBe(6);
  expect(await pids()).toBe(before);

  await box.ok('systemctl restart mhpopd.target');
  await expect.poll(() => logged('ready'), PATIENCE).toBe(6);
  await box.ok('systemctl stop mhpopd.target');
  await expect.poll(states, PATIENCE).toBe('inactive inactive inactive');
  await box.ok('systemctl start mhpopd.target');
  expect(await states()).toBe('active active active');
});

test('with a bad file a reload says that it failed, and a restart is not tried again', async () => {
  const reloads = await logged('reloaded');
  await box.ok('echo "timeout: soon" >> /etc/mhpopdrc; systemctl reload mhpopd.target');
  await expect.poll(() => logged('reload failed'), PATIENCE).toBe(3);
  expect(await logged('reloaded')).toBe(reloads);
  expect(await box.ok('systemctl status -n0 mhimapd')).toContain('The last reload failed');

  await box.ok('systemctl restart mhpopd.target');
  await expect.poll(states, PATIENCE).toBe('failed failed failed');
  expect(await box.ok('systemctl show -p NRestarts -p ExecMainStatus mhpopd')).toMatch(
    /NRestarts=0\nExecMainStatus=78/,
  );
  await box.ok('sed -i /soon/d /etc/mhpopdrc; systemctl restart mhpopd.target');
  expect(await states()).toBe('active active active');
});

test('an ordinary user gets from the package to mail in two commands, with lingering turned on', async () => {
  const bob = { user: 'bob' };
  const install = 'npm install -g --prefix ~/.local --ignore-scripts /home/mhpopd.tgz';
  expect(await box.ok(install, bob)).not.toMatch(/warn|error/);
  expectReady(await box.ok(`~/.local/bin/${INIT}`, { ...bob, input: `${PASSWORD}\n` }), 1993);
  expect(await box.ok('loginctl show-user --value -p Linger bob')).toBe('yes\n');
  await sendAndRead('bob', '/home/bob/.config/mhpopd/cert.pem', 1000);
  await box.ok('systemctl --user stop mhpopd.target', bob);
  await expect.poll(() => states('--user', bob), PATIENCE).toBe('inactive inactive inactive');
});

test('IMAP is added beside running servers without restarting them, also with no login session', async () => {
  const asCarol = (line, input) =>
    box.ok(`setpriv --reuid=carol --regid=carol --init-groups env HOME=/home/carol ${line}`, { input });
  const systemctl = 'XDG_RUNTIME_DIR=/run/user/$(id -u carol) systemctl --user';
  const oldPids = () => asCarol(`${systemctl} show --value -p MainPID mhpopd mhsmtpd`);
  expect(await asCarol(`${INIT} --no-imap`, `${PASSWORD}\n`)).toContain('--user enable --now mhpopd.target');
  await asCarol(`${systemctl} reload mhpopd.target`);
  const before = await oldPids();
  const said = await asCarol('mhctl init --imap --start');
  expect(said.match(/^(Ran|Tried) .*/gm)).toEqual([
    'Ran    systemctl --user start mhimapd',
    'Tried  a login as carol to mhimapd on port 1993: it works',
  ]);
  expect(await oldPids()).toBe(before);
  await sendAndRead('carol', '/home/carol/.config/mhpopd/cert.pem', 1000);
});
