// Each limit, at it and past it. Those on a user's files and on a command's output are tested beside their code.
import fs from 'node:fs';
import { describe, expect, test } from 'vitest';
import { clientKey } from '../../src/daemon/front/address.ts';
import { crlf } from '../support/clients.js';
import { message } from '../support/home.js';
import { eventually, PASSWORD, Site } from '../support/servers.js';

const KEEP = 'Draft-Folder: drafts\nsendproc:';
const peakKb = (pid) => Number(/VmHWM:\s+(\d+)/.exec(fs.readFileSync(`/proc/${pid}/status`, 'utf8'))[1]);

/** Writes until `total` bytes are out or the server hangs up. */
async function flood(socket, block, total) {
  for (let sent = 0; sent < total && !socket.destroyed; sent += block.length)
    await new Promise((done) => socket.write(block, done));
}

describe.each([
  { name: 'POP3 before login', open: (site) => site.connectPop3(), good: 'USER ', program: 'mhpopd' },
  { name: 'POP3 after login', open: (site) => site.pop3(), good: 'NOOP ', program: 'mhpopd' },
  { name: 'SMTP', open: (site) => site.smtp(), good: 'NOOP ', program: 'mhsmtpd' },
])('$name', ({ open, good, program }) => {
  test('takes a line of 8,192 octets, and closes at one more', async () => {
    const client = await open(new Site());
    expect(await client.send(good.padEnd(8190, 'x'))).toMatch(/^(\+OK|250)/);
    client.write(`${good.padEnd(8191, 'x')}\r\n`);
    expect(await client.rest()).toEqual([expect.stringMatching(/^(-ERR line is longer|421 .*line too long)/)]);
  });

  test('refuses a line of 1 GB, and holds none of it', async () => {
    const site = new Site();
    const client = await open(site);
    const processes = site[program].children(/front|worker reader/);
    const before = processes.map(peakKb);
    client.socket.allowHalfOpen = true;
    await flood(client.socket, Buffer.alloc(1 << 20, 'x'), 1 << 30);
    expect(await client.line()).toMatch(/^(-ERR line is longer|421 .*line too long)/);
    // Far above what garbage comes to between collections, and far below the line.
    for (const [index, pid] of processes.entries()) expect(peakKb(pid) - before[index]).toBeLessThan(100_000);
  });

  test('answers 20 bad commands in a row, and closes at the next', async () => {
    const client = await open(new Site());
    const bad = program === 'mhpopd' ? 'WHAT\r\n' : 'MAIL nonsense\r\n';
    client.write(`${bad.repeat(20)}${good}x\r\n${bad.repeat(30)}`);
    const lines = await client.rest();
    expect(lines[20]).toMatch(/^(\+OK|250)/);
    expect(lines.findIndex((line) => line.includes('too many bad commands'))).toBe(program === 'mhpopd' ? 41 : 42);
    expect(lines.at(-1)).toContain('too many bad commands');
  });
});

describe.each([
  { name: 'POP3', connect: 'connectPop3', logIn: 'pop3', program: 'mhpopd', busy: 'USER x', no: '-ERR \\[SYS/TEMP\\]' },
  { name: 'SMTP', connect: 'connectSmtp', logIn: 'smtp', program: 'mhsmtpd', busy: 'NOOP', no: '4\\d\\d [\\d.]+' },
])('$name', ({ connect, logIn, program, busy, no }) => {
  const greeted = /^(\+OK|220)/;

  test('closes after the sixth failed login, and not before', async () => {
    const site = new Site();
    const [patient, guesser] = [await site[connect](), await site[connect]()];
    for (let round = 0; round < 5; round++)
      await Promise.all([patient.login('reader', 'x'), guesser.login('reader', 'x')]);
    expect(await patient.login('reader', PASSWORD)).toMatch(/^(\+OK|235)/);
    expect(await guesser.login('reader', 'x')).toMatch(/^(-ERR|535)/);
    await site[program].waitFor(/disconnect .*too many failed logins/);
  });

  test('login-timeout drops a client that has not logged in, however busy, and no other', async () => {
    const site = new Site({ settings: 'login-timeout: 2' });
    const [member, stranger] = [await site[logIn](), await site[connect]()];
    const chatter = setInterval(() => stranger.write(`${busy}\r\n`), 200);
    const lines = await stranger.rest().finally(() => clearInterval(chatter));
    expect(lines.at(-1)).toMatch(new RegExp(`^${no} took too long to log in`));
    expect(await member.send('NOOP')).toMatch(/^(\+OK|250)/);
  });

  test('max-connections and max-connections-per-ip count sessions in workers too, and free a place at once', async () => {
    const site = new Site({ settings: 'max-connections: 3\nmax-connections-per-ip: 2' });
    const from = async (localAddress) => (await site[connect]({ localAddress })).greeting;
    const member = await site[logIn]();
    expect(await from('127.0.0.1')).toMatch(greeted);
    expect(await from('127.0.0.1')).toMatch(new RegExp(`^${no} too many connections from your address`));
    expect(await from('127.0.0.2')).toMatch(greeted);
    expect(await from('127.0.0.3')).toMatch(new RegExp(`^${no} too many connections$`));
    member.close();
    await site[program].waitFor(/disconnect .*user=reader/);
    expect(await from('127.0.0.1')).toMatch(greeted);
  });

  test('a client that hangs up on a login keeps its place until that has run its time', async () => {
    const site = new Site({ settings: 'max-connections-per-ip: 1\nlogin-delay: 600' });
    const guesser = await site[connect]();
    void guesser.login('reader', 'x');
    await site[program].waitFor(/login failed/);
    guesser.socket.resetAndDestroy();
    // A whole session from elsewhere, so that the front has seen the reset.
    await site[logIn]('reader', { localAddress: '127.0.0.2' });
    expect((await site[connect]()).greeting).toContain('too many connections from your address');
  });

  test('a client that quits and never closes holds no more sockets than its share', async () => {
    const site = new Site({ settings: 'max-connections-per-ip: 2' });
    const [front] = (await site.start(program)).children(/front/);
    const descriptors = () => fs.readdirSync(`/proc/${front}/fd`).length;
    const before = descriptors();
    for (let round = 0; round < 50; round++) {
      const client = await site[connect]({ allowHalfOpen: true });
      if (greeted.test(client.greeting)) await client.send('QUIT');
    }
    expect(descriptors() - before).toBeLessThan(10);
  });

  test('a full server answers a wrong password like an unknown name, and slows the guesser all the same', async () => {
    const site = new Site({ settings: 'max-workers: 1\nlogin-delay: 0.2' });
    await site[logIn]();
    const guesser = await site[connect]();
    const start = performance.now();
    expect(await guesser.login('reader', 'x')).toMatch(new RegExp(`^${no} cannot log you in now`));
    expect(await guesser.login('reader', 'y')).toMatch(new RegExp(`^${no} cannot log you in now`));
    expect(performance.now() - start + 5).toBeGreaterThanOrEqual(3 * 200);
    await site[program].waitFor(/login failed .*wrong password/);
  });

  test('max-workers defers a further user, and an unknown name alike, until a worker is idle', async () => {
    const site = new Site({ settings: 'max-workers: 2' });
    for (const name of ['second', 'third']) site.addAccount(name);
    const [first] = [await site[logIn](), await site[logIn]('second'), await site[logIn]('second')];
    for (const name of ['third', 'no-such-account']) {
      expect(await (await site[connect]()).login(name, PASSWORD)).toMatch(new RegExp(`^${no} cannot log you in now`));
    }
    first.close();
    await site[program].waitFor(/disconnect .*user=reader/);
    await site[logIn]('third');
    await eventually(() => expect(site[program].children(/: worker/)).toHaveLength(2));
  });

  test('a client that sends and never reads holds bounded memory, and is dropped', async () => {
    const site = new Site({ settings: 'timeout: 1' });
    const client = await site[logIn]();
    const processes = site[program].children(/front|worker reader/);
    const before = processes.map(peakKb);
    client.socket.pause();
    void flood(client.socket, Buffer.from((program === 'mhpopd' ? 'CAPA\r\n' : 'EHLO x\r\n').repeat(10_000)), 1 << 30);
    await site[program].waitFor(/disconnect .*timeout/i);
    for (const [index, pid] of processes.entries()) expect(peakKb(pid) - before[index]).toBeLessThan(100_000);
  });
});

test('one IPv6 /64 is one client', () => {
  const keys = ['2001:db8:0:1::1', '2001:db8:0:1:a:b:c:d', '2001:db8::1:0:0:0:5', '2001:db8::1', '192.0.2.1'].map(
    clientKey,
  );
  expect(keys).toEqual(['2001:db8:0:1', '2001:db8:0:1', '2001:db8:0:1', '2001:db8:0:0', '192.0.2.1']);
});

test('SMTP takes 50 commands before login, and closes at the next', async () => {
  const client = await new Site().connectSmtp();
  client.write('NOOP\r\n'.repeat(60));
  expect(await client.rest()).toEqual([
    ...Array(50).fill('250 2.0.0 OK'),
    expect.stringMatching(/^421 .*too many unauthenticated/),
  ]);
});

test('max-message-size is announced, holds with and without SIZE, and leaves no file', async () => {
  const site = new Site({ settings: 'max-message-size: 200k', rc: KEEP });
  const ofSize = (octets) => message('sized', `${'x'.repeat(octets - crlf(message('sized', '\n')).length)}\n`);
  const client = await site.smtp();
  expect(await client.send('EHLO x')).toMatch(/250.SIZE 204800/);
  expect(await client.send('MAIL FROM:<reader@example.org> SIZE=204801')).toMatch(/^552 5.3.4/);
  for (const octets of [204_801, 5_000_000]) expect(await client.submit(ofSize(octets))).toMatch(/^552 5.3.4/);
  expect(await client.submit(ofSize(204_800))).toMatch(/^250/);
  expect(site.home.names('drafts')).toEqual(['1']);
});

test('a header may have 256 KB', async () => {
  const site = new Site({ rc: KEEP });
  const ofHeader = (bytes) => `${'X-Filler: '.padEnd(bytes - 1, 'x')}\n\nBody.\n`;
  const client = await site.smtp();
  for (const bytes of [262_145, 3_000_000])
    expect(await client.submit(ofHeader(bytes))).toMatch(/^552 5.3.4 the header is larger/);
  expect(await client.submit(ofHeader(262_144))).toMatch(/^250/);
  expect(site.home.names('drafts')).toEqual(['1']);
});

test('max-recipients defers the next one, and the message goes to the others', async () => {
  const site = new Site({ settings: 'max-recipients: 2', rc: KEEP });
  const client = await site.smtp();
  expect(await client.begin({ to: ['a@example.org', 'b@example.org', 'c@example.org'] })).toMatch(/^452 4.5.3/);
  await client.send('DATA');
  expect(await client.send('Subject: x\r\n\r\n.')).toMatch(/^250/);
  expect(site.home.read('Mail/drafts/1').match(/\b\w@example.org/g)).toEqual(['a@example.org', 'b@example.org']);
});
