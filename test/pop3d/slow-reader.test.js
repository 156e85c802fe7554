// A client on a slow line is still reading from the kernel's buffers long after the server's last write.
import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect } from 'vitest';
import { declareChecked } from '../../src/system/libc.ts';
import { descriptorOf } from '../../src/system/sockets.ts';
import { crlf, LineClient } from '../support/clients.js';
import { message } from '../support/home.js';
import { testWith } from '../support/programs.js';
import { PASSWORD } from '../support/servers.js';
import { tlsSite } from '../support/tls-site.js';

const TIMEOUT_S = 2;
// The kernel wakes a writer when a third of its 4 MB is free, which at this rate takes twice the timeout.
const BYTES_PER_SECOND = 300_000;

const ofSize = (bytes) => message('large', `${'x'.repeat(98)}\n`.repeat(bytes / 100));

const setsockopt = declareChecked('int setsockopt(int, int, int, const void *, uint32_t)');
const [SOL_SOCKET, SO_RCVBUF] = [1, 8];

/** On loopback the client's own buffer may grow until it holds the whole message, which no slow line would allow. */
function fixReceiveBuffer(socket) {
  setsockopt(descriptorOf(socket), SOL_SOCKET, SO_RCVBUF, new Int32Array([64 * 1024]), 4);
}

async function open(role, text, timeout = TIMEOUT_S) {
  const site = await tlsSite(`timeout: ${timeout}`);
  site.home.fill('inbox', [text]);
  const server = await site.start('mhpopd');
  const socket = LineClient.open(server.portOf(role), role === 'tls' ? { tls: { ca: site.tls.cert } } : {});
  socket.once('connect', () => fixReceiveBuffer(socket));
  socket.on('error', () => {}).write(`USER reader\r\nPASS ${PASSWORD}\r\nRETR 1\r\n`);
  return { server, socket };
}

/** Reads slowly for the first `slowBytes`, says QUIT at the message's end, and gives all that came. */
async function download(socket, slowBytes) {
  let received = '';
  let tail = '';
  for await (const chunk of socket) {
    received += chunk;
    tail = (tail + chunk).slice(-5);
    if (received.length < slowBytes) await sleep((chunk.length / BYTES_PER_SECOND) * 1000);
    if (tail === '\r\n.\r\n') socket.write('QUIT\r\n');
  }
  return received;
}

describe.each(['plain', 'tls'])('on the %s port, a client that', (role) => {
  for (const [name, bytes] of [
    ['is larger than the buffers', 8_000_000],
    ['fits in the buffers', 1_800_000],
  ]) {
    testWith('openssl')(`slowly reads a message that ${name} gets all of it, and can go on`, async () => {
      const text = ofSize(bytes);
      const { socket } = await open(role, text);
      const received = await download(socket, 1_500_000);
      expect(received.slice(-30)).toMatch(/x\r\n\.\r\n\+OK bye\r\n$/);
      expect(received.includes(crlf(text))).toBe(true);
    });
  }

  testWith('openssl')('goes on talking after DELE and QUIT still gets the message that it deleted', async () => {
    const text = ofSize(1_800_000);
    const { socket } = await open(role, text, 30);
    socket.write('DELE 1\r\nQUIT\r\n');
    const chatter = setInterval(() => socket.writable && socket.write('NOOP\r\n'), 100);
    const received = await download(socket, 1_500_000).finally(() => clearInterval(chatter));
    expect(received.includes(crlf(text))).toBe(true);
  });

  testWith('openssl')('stops reading with mail in the buffers is dropped', async () => {
    const { server, socket } = await open(role, ofSize(1_800_000));
    await once(socket, 'readable');
    await server.waitFor(/ disconnect .*reason=timeout/);
    socket.destroy();
  });
});
