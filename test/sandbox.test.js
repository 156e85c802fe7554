import { spawn } from 'node:child_process';
import { once } from 'node:events';
import fs from 'node:fs';
import { expect, onTestFinished } from 'vitest';
import { scratch } from './support/home.js';
import { ROOT, run, testWith } from './support/programs.js';

testWith(
  'root',
  'swaks',
  'curl',
)('with no MH on the machine, the lines that npm start prints send a message and fetch it back', async () => {
  const hideMh =
    '[ ! -d /usr/bin/mh ] || mount -t tmpfs none /usr/bin/mh; [ ! -d /etc/nmh ] || mount -t tmpfs none /etc/nmh';
  const env = { PATH: process.env.PATH, HOME: scratch() };
  const command = ['-m', 'sh', '-ec', `${hideMh}; exec "$0" scripts/sandbox.js`, process.execPath];
  const sandbox = spawn('unshare', command, { cwd: ROOT, env });
  onTestFinished(() => sandbox.kill());
  const banner = String((await once(sandbox.stdout, 'data'))[0]);
  const [curl, swaks] = ['curl', 'swaks'].map((name) => new RegExp(`^ +(${name} .*)`, 'm').exec(banner)[1]);
  const paste = (line, input) => run('sh', ['-c', line], { env, input });

  expect((await paste(curl)).stdout).toContain('Subject: Welcome\r\n');
  expect((await paste(curl.replace(/1$/, '5'))).stdout).toContain('Subject: New mail\r\n');
  const [list, read] = banner.match(/curl .*imap:.*/g);
  const folders = (await paste(list)).stdout;
  for (const name of ['INBOX', 'archive', 'drafts', 'lists/mh', 'outbox']) expect(folders).toContain(name);
  const sequences = () => fs.readFileSync(`${/Folders +(\S+)/.exec(banner)[1]}/inbox/.mh_sequences`, 'utf8');
  expect(sequences()).toContain('unseen: 4-5\n');
  expect((await paste(read)).stdout).toContain('Subject: Seed swap this Saturday\r\n');
  expect(sequences()).toContain('unseen: 5\n');
  const text =
    'Date: Tue, 6 Jan 2026 10:11:12 +0100\r\nMessage-ID: <1@example.org>\r\nSubject: Grüße\r\n\r\nthere\r\nand back';
  expect((await paste(`${swaks} --data -`, text)).status).toBe(0);
  expect((await paste(curl.replace(/1$/, '6'))).stdout).toBe(`${text}\r\n`);
  expect((await paste(swaks.replace(/--to .*/, '--to friend@example.org'))).stdout).toMatch(/550 5.7.1 .*add "relay: /);

  sandbox.kill('SIGINT');
  expect((await once(sandbox, 'exit'))[0]).toBe(0);
  expect(fs.existsSync(/Folders +(\S+)/.exec(banner)[1])).toBe(false);
  expect(fs.readdirSync(env.HOME)).toEqual([]);
});
