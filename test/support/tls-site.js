// A site with a certificate, and the four ways into it over TLS.
import { once } from 'node:events';
import fs from 'node:fs';
import { expect, onTestFinished } from 'vitest';
import { LineClient, Pop3Client, SmtpClient } from './clients.js';
import { Site } from './servers.js';

export const POP3 = { program: 'mhpopd', Client: Pop3Client, upgrade: 'STLS', ok: /^\+OK/ };
export const SMTP = { program: 'mhsmtpd', Client: SmtpClient, upgrade: 'STARTTLS', ok: /^2\d\d/ };

export const WAYS_IN = [
  { name: 'STLS', ...POP3, implicit: false },
  { name: 'the POP3 TLS port', ...POP3, implicit: true },
  { name: 'STARTTLS', ...SMTP, implicit: false },
  { name: 'the SMTP TLS port', ...SMTP, implicit: true },
];

/** Nothing is incorporated or sent: a submission stays in +drafts. The certificate is `site.tls`. */
export async function tlsSite(settings = '', options = {}) {
  const site = new Site({ profile: 'Draft-Folder: drafts\n', rc: 'incproc:\nsendproc:\n', ...options });
  site.tls = await site.certificate();
  site.configure(`${site.tls.settings}${settings}`);
  return site;
}

/** A client on a port in the clear, which first sends `header`. The greeting is not read. */
export async function dial({ Client }, port, { header, ...options } = {}) {
  const client = new Client(LineClient.open(port, options));
  onTestFinished(() => client.close());
  await once(client.socket, 'connect');
  if (header) client.write(header);
  return client;
}

/** The next reply, of either protocol. */
export const replyTo = (client) => (client.reply ? client.reply() : client.line());

/** A client whose next bytes the server takes for a handshake. */
export async function beforeHandshake(way, server, options) {
  const client = await dial(way, server.portOf(way.implicit ? 'tls' : 'plain'), options);
  if (way.implicit) return client;
  expect(await replyTo(client)).toMatch(way.ok);
  expect(await client.send(way.upgrade)).toMatch(way.ok);
  return client;
}

/** A client that has checked the certificate and may send its first command. `tls` goes to tls.connect. */
export async function secured(way, server, tls, options) {
  const client = await beforeHandshake(way, server, options);
  await client.upgrade(tls);
  if (way.implicit) expect(await replyTo(client)).toMatch(way.ok);
  return client;
}

export const proxyLine = (address) =>
  `PROXY ${address.includes(':') ? `TCP6 ${address} ::1` : `TCP4 ${address} 127.0.0.1`} 1025 110\r\n`;

/** How many sockets the processes with this title hold. */
export function socketsOf(server, title) {
  const target = (link) => {
    try {
      return fs.readlinkSync(link);
    } catch {
      return '';
    }
  };
  const links = server
    .children(title)
    .flatMap((pid) => fs.readdirSync(`/proc/${pid}/fd`).map((fd) => `/proc/${pid}/fd/${fd}`));
  return links.filter((link) => target(link).startsWith('socket:')).length;
}
