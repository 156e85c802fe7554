// The PROXY protocol, behind the real HAProxy and by hand.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import fs from 'node:fs';
import { Duplex } from 'node:stream';
import { describe, expect, onTestFinished } from 'vitest';
import { bindListener, boundTo } from '../../src/system/sockets.ts';
import { crlf } from '../support/clients.js';
import { message } from '../support/home.js';
import { testWith } from '../support/programs.js';
import { eventually, PASSWORD } from '../support/servers.js';
import { HAPROXY } from '../support/services.js';
import { dial, POP3, proxyLine, replyTo, SMTP, secured, socketsOf, tlsSite, WAYS_IN } from '../support/tls-site.js';

const test = testWith('openssl');
const [BALANCER, CLIENT] = ['127.0.0.2', '127.0.0.3'];

/** One HAProxy port, in front of each of the server's, for each set of `server` options. */
function startHaproxy(site, server, variants) {
  const routes = variants.flatMap((options) =>
    ['plain', 'tls'].map((role) => ({ options, role, fd: bindListener('127.0.0.1', 0, false) })),
  );
  const checkTls = `check-ssl check-send-proxy ca-file ${site.tls.certFile}`;
  const sections = routes.map(
    ({ options, role }, index) => `listen route${index}
  bind fd@${3 + index}
  server mail 127.0.0.1:${server.portOf(role)} source ${BALANCER} ${role === 'tls' && options.includes('expect') ? checkTls : ''} ${options}
`,
  );
  const head = `global
  maxconn 50
  nbthread 1
  max-spread-checks 10ms
defaults
  mode tcp
  option log-health-checks
  timeout connect 30s
  default-server inter 30s
  timeout client 30s
  timeout server 30s
`;
  fs.writeFileSync(site.path('haproxy.cfg'), head + sections.join(''));
  const stdio = ['ignore', 'ignore', 'pipe', ...routes.map(({ fd }) => fd)];
  const child = spawn(HAPROXY.file, ['-db', '-f', site.path('haproxy.cfg')], { stdio });
  const exited = once(child, 'close');
  const haproxy = { log: '', stop: () => child.kill() && exited };
  onTestFinished(haproxy.stop);
  child.stderr.on('data', (text) => {
    haproxy.log += text;
  });
  for (const route of routes) {
    route.port = boundTo(route.fd).port;
    fs.closeSync(route.fd);
  }
  haproxy.via = (options) => ({
    portOf: (role) => routes.find((route) => route.options === options && route.role === role).port,
  });
  return haproxy;
}

describe.each([POP3, SMTP])('$program', (protocol) => {
  const ways = WAYS_IN.filter(({ program }) => program === protocol.program);

  testWith('openssl', HAPROXY)('serves the real client through HAProxy, in both versions and with TLS', async () => {
    const site = await tlsSite(`proxy-from: ${BALANCER}`);
    site.home.fill('inbox', [message('one')]);
    const server = await site.start(protocol.program);
    const variants = ['send-proxy', 'send-proxy-v2', 'send-proxy-v2 proxy-v2-options crc32c'];
    const haproxy = startHaproxy(site, server, variants);
    for (const variant of variants) {
      for (const way of [undefined, ...ways]) {
        const [from, front, source] = [server.log.length, haproxy.via(variant), { localAddress: CLIENT }];
        const client = await (way
          ? secured(way, front, { ca: site.tls.cert }, source)
          : dial(protocol, front.portOf('plain'), source));
        if (!way) await replyTo(client);
        expect(await client.login('reader', PASSWORD)).toMatch(protocol.ok);
        if (protocol === POP3) expect(await client.retr(1)).toBe(crlf(message('one')));
        else expect(await client.submit(message('one'))).toMatch(/^250/);
        await client.send('QUIT');
        await server.waitFor(new RegExp(` disconnect conn=\\w+ address=${CLIENT} user=reader .*reason=quit`), from);
        expect(server.log.slice(from)).toMatch(new RegExp(` login \\S+ address=${CLIENT} .* tls=${Boolean(way)}\n`));
      }
    }
  });

  testWith('openssl', HAPROXY)('passes health checks, which leave no log line and no connection', async () => {
    const metrics = 'pop3-metrics-port: 0\nsmtp-metrics-port: 0';
    const site = await tlsSite(`proxy-from: ${BALANCER}\ntimeout: 0\nlogin-timeout: 0\n${metrics}`);
    const server = await site.start(protocol.program);
    const [idle, from] = [socketsOf(server, /front/), server.log.length];
    const greeted = `\n  option tcp-check\n  tcp-check expect rstring ^([+]OK|220)`;
    const variants = [
      `send-proxy-v2 check${greeted}`,
      `send-proxy check${greeted}`,
      'send-proxy-v2 check',
      'send-proxy check',
      'check',
    ];
    const haproxy = startHaproxy(site, server, variants);
    await eventually(() => expect(haproxy.log.match(/Health check .* succeeded/g)).toHaveLength(2 * variants.length));
    const client = await secured(ways[1], haproxy.via(variants[0]), { ca: site.tls.cert }, { localAddress: CLIENT });
    await client.login('reader', PASSWORD);
    await client.send('QUIT');
    await server.waitFor(/reason=quit/);
    expect(haproxy.log).not.toMatch(/failed|DOWN/);
    await haproxy.stop();
    await eventually(() => expect(socketsOf(server, /front/)).toBe(idle));
    const scraped = await (await fetch(`http://127.0.0.1:${server.portOf('metrics')}/metrics`)).text();
    expect(scraped).toMatch(/_connections 0\n/);
    expect(scraped).toMatch(/_connections_total 1\n/);
    expect(server.log.slice(from).match(/address=\S+/g)).toEqual([`address=${CLIENT}`, `address=${CLIENT}`]);
  });

  test('takes no header from an unlisted address, and nothing but a header from a listed one', async () => {
    const site = await tlsSite('proxy-from: 127.0.0.2/31');
    const server = await site.start(protocol.program);
    const header = proxyLine('192.0.2.7');
    const unlisted = await dial(protocol, server.port, { localAddress: '127.0.0.4' });
    await replyTo(unlisted);
    expect(await unlisted.send(header.trim())).toMatch(/^(-ERR|500) /);
    await unlisted.login('reader', 'wrong');
    await server.waitFor(/login failed \S+ address=127.0.0.4 /);
    expect(await (await dial(protocol, server.portOf('tls'), { header })).rest()).toEqual([]);
    await server.waitFor(/disconnect \S+ address=127.0.0.1 reason="TLS handshake failed/);

    for (const [bytes, reason] of [
      ['NOOP\r\n', 'no PROXY header from an address in proxy-from'],
      ['PROXY TCP4 192.0.2.7\r\n', 'a malformed PROXY header'],
      [header.slice(0, 30), 'an incomplete PROXY header'],
    ]) {
      const listed = await dial(protocol, server.port, { localAddress: '127.0.0.3' });
      listed.socket.end(bytes);
      expect(await listed.rest()).toEqual([]);
      await server.waitFor(new RegExp(`warn connection dropped \\S+ address=127.0.0.3 reason="${reason}"`));
    }
    expect(server.log).not.toContain('192.0.2.7');

    // Only the first header counts.
    const twice = await dial(protocol, server.port, { localAddress: BALANCER, header });
    await replyTo(twice);
    expect(await twice.send(proxyLine('127.0.0.1').trim())).toMatch(/^(-ERR|500) /);
    expect(await twice.login('reader', PASSWORD)).toMatch(/^(-ERR|538) .*needs TLS/);
  });

  test('keeps what comes in one packet with the header, and limits each client and not the balancer', async () => {
    const site = await tlsSite('proxy-from: 127.0.0.1\nmax-connections-per-ip: 1\nstop-timeout: 5');
    const server = await site.start(protocol.program);
    const eager = await dial(protocol, server.port);
    eager.socket.end(`${proxyLine('192.0.2.1')}QUIT\r\n`);
    expect(await eager.rest()).toEqual([expect.stringMatching(protocol.ok), expect.stringMatching(/bye$/i)]);

    const raw = (await dial(protocol, server.portOf('tls'))).socket;
    let prefix = Buffer.from(proxyLine('2001:db8::1'));
    const joined = new Duplex({
      read() {},
      write(chunk, _encoding, done) {
        raw.write(Buffer.concat([prefix, chunk]), done);
        prefix = Buffer.alloc(0);
      },
    });
    raw.on('data', (chunk) => joined.push(chunk));
    const held = new protocol.Client(joined);
    await held.upgrade({ ca: site.tls.cert });
    await replyTo(held);
    expect(await held.login('reader', PASSWORD)).toMatch(protocol.ok);
    await server.waitFor(/ login \S+ address=2001:db8::1 .*tls=true/);

    const greeting = async (address) => replyTo(await dial(protocol, server.port, { header: proxyLine(address) }));
    expect(await greeting('2001:db8::2')).toMatch(/too many connections from your address/);
    expect(await greeting('2001:db8:1::1')).toMatch(protocol.ok);
    raw.destroy();
    await dial(protocol, server.port, { header: 'PROXY ' });
    expect(await greeting('192.0.2.2')).toMatch(protocol.ok);
    await server.stop();
    expect(server.log).toMatch(/ info stopped\n/);
  });
});
