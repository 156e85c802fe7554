// After a login over TLS the front carries the bytes between the client and the worker.
import { randomBytes } from 'node:crypto';
import { expect } from 'vitest';
import { crlf } from '../support/clients.js';
import { message } from '../support/home.js';
import { testWith } from '../support/programs.js';
import { eventually, PASSWORD } from '../support/servers.js';
import { secured, socketsOf, tlsSite, WAYS_IN } from '../support/tls-site.js';

const test = testWith('openssl');
const [STLS, TLS_PORT] = WAYS_IN;
const small = message('small');
const ofSize = (bytes) =>
  message(
    'large',
    `${randomBytes(bytes * 0.75)
      .toString('base64')
      .replace(/.{998}/g, '$&\n.')}\n`,
  );
/** More than the buffers between the worker and the client hold. */
const large = ofSize(24_000_000);

async function serving(messages, settings = '') {
  const site = await tlsSite(settings);
  site.home.fill('inbox', messages);
  const server = await site.start('mhpopd');
  const front = socketsOf(server, /front/);
  const connect = (way = TLS_PORT, options = {}) => secured(way, server, { ca: site.tls.cert }, options);
  return {
    site,
    server,
    connect,
    async logIn(way, options) {
      const client = await connect(way, options);
      expect(await client.login('reader', PASSWORD)).toMatch(/^\+OK/);
      return client;
    },
    // A worker keeps its standard error and the two sockets of its link to the supervisor.
    nothingLeft: () =>
      eventually(() => expect([socketsOf(server, /front/), socketsOf(server, /worker reader/)]).toEqual([front, 3])),
  };
}

test('a large message comes whole, by STLS and on the TLS port', async () => {
  const { logIn, nothingLeft } = await serving([large, small]);
  for (const way of [STLS, TLS_PORT]) {
    const client = await logIn(way);
    expect((await client.retr(1)) === crlf(large)).toBe(true);
    expect(await client.retr(2)).toBe(crlf(small));
    expect(await client.quit()).toBe('+OK bye');
    expect(client.error).toBeUndefined();
  }
  await nothingLeft();
});

test('a long pipeline that begins with the login is all answered, also after a half-close', async () => {
  const { connect, nothingLeft } = await serving([small]);
  for (const way of [STLS, TLS_PORT]) {
    for (const [count, last] of [
      [0, ''],
      [0, 'QUIT\r\n'],
      [30_000, ''],
      [30_000, 'QUIT\r\n'],
    ]) {
      const client = await connect(way);
      client.socket.end(`USER reader\r\nPASS ${PASSWORD}\r\n${'LIST 1\r\n'.repeat(count)}STAT\r\n${last}`);
      const lines = await client.rest();
      const expected = Array(count + 1).fill(`+OK 1 ${crlf(small).length}`);
      expect(lines.slice(2)).toEqual(last ? [...expected, '+OK bye'] : expected);
    }
  }
  await nothingLeft();
});

test('bytes that follow QUIT cost a slow reader none of its replies', async () => {
  const mail = ofSize(20_000);
  const { site, logIn, nothingLeft } = await serving([mail]);
  const client = await logIn(TLS_PORT, { allowHalfOpen: true });
  client.socket.on('end', () => client.socket.end());
  client.socket.on('data', () => {
    if (client.socket.writable) client.write('NOOP\r\n'.repeat(100));
    client.socket.pause();
    setTimeout(() => client.socket.resume(), 1);
  });
  client.write(`${'RETR 1\r\n'.repeat(400)}DELE 1\r\nQUIT\r\n${'NOOP\r\n'.repeat(200_000)}`);
  const lines = await client.rest();
  expect(lines.filter((line) => line === '.')).toHaveLength(400);
  expect(lines.at(-1)).toBe('+OK bye');
  expect(client.error).toBeUndefined();
  expect(site.home.sequences('inbox')).toContain('popped: 1');
  await nothingLeft();
});

test('a client that stops reading is dropped at the timeout, and what it did not get is not deleted', async () => {
  const { site, server, logIn, nothingLeft } = await serving([large], 'timeout: 1');
  const client = await logIn();
  client.socket.pause();
  client.write('RETR 1\r\nDELE 1\r\nQUIT\r\n');
  await server.waitFor(/ disconnect .* retrieved=0 deleted=0 .*reason=timeout/);
  await nothingLeft();
  expect(site.home.exists('Mail/inbox/.mh_sequences')).toBe(false);
});

test('a client that stops reading does not hold up a stop', async () => {
  const { server, logIn } = await serving([large], 'timeout: 600\nstop-timeout: 20');
  const [stalled, idle] = [await logIn(), await logIn()];
  expect(await stalled.send('RETR 1')).toMatch(/^\+OK/);
  stalled.socket.pause();
  // By the time that another download is through, the buffers of the first are full.
  await idle.retr(1);
  await server.stop();
  expect(await idle.rest()).toEqual(['-ERR [SYS/TEMP] server stopping']);
  expect(server.log).toMatch(/ info stopped\n/);
});

test('a client that vanishes, never closes, or loses its worker leaves nothing behind', async () => {
  const { server, logIn, nothingLeft } = await serving([large], 'timeout: 0');
  const lingering = await logIn(TLS_PORT, { allowHalfOpen: true });
  expect(await lingering.send('QUIT')).toBe('+OK bye');
  const vanishing = await logIn();
  await vanishing.send('RETR 1');
  vanishing.close();
  await server.waitFor(/ disconnect .*reason="connection lost"/);
  await nothingLeft();

  const orphaned = await logIn();
  process.kill(server.children(/worker reader/)[0], 'SIGKILL');
  expect(await orphaned.rest()).toEqual([]);
  await server.waitFor(/ disconnect .*reason="worker died"/);
  await (await logIn()).quit();
  await nothingLeft();
});
