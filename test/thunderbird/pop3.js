// Real Thunderbird downloads, deletes and sends by POP3 and SMTP.
import { randomBytes, X509Certificate } from 'node:crypto';
import libmime from 'libmime';
import { expect, test } from 'vitest';
import { mbox, message } from '../support/home.js';
import { run } from '../support/programs.js';
import { PASSWORD, Site, sink } from '../support/servers.js';
import { NO_WELCOME, startThunderbird } from './marionette.js';
import { deleteMessage, getMessages, sendMessage, setUpAccount } from './pop3-actions.js';

const MAIL = [
  message('one', '.\n..\n.leading dot\n'),
  message('two', `Gr\xc3\xbc\xc3\x9fe\n${`${'0123456789'.repeat(90)}\n`.repeat(1000)}`),
  message('three'),
];
const LATER = message('four');

/** Thunderbird takes no authority's own certificate for a server's, so the server gets one that the authority signed. */
async function signedCertificate(site) {
  const [authority, issued] = [await site.certificate('authority'), await site.certificate()];
  const made = await run('openssl', [
    ...['req', '-x509', '-key', issued.keyFile, '-out', issued.certFile, '-days', '2', '-subj', '/CN=localhost'],
    ...['-CA', authority.certFile, '-CAkey', authority.keyFile],
    ...['-addext', 'subjectAltName=DNS:localhost', '-addext', 'basicConstraints=CA:FALSE'],
  ]);
  expect(made.status, made.stderr).toBe(0);
  return { settings: issued.settings, authority: authority.cert };
}

/** A message without the fields in which Thunderbird keeps its own state. */
const asServed = (text) => text.replaceAll('\r\n', '\n').replace(/^(X-(Account-Key|UIDL|Mozilla-\w+):.*\n)+/, '');

test.each([
  { security: 'SSL', authentication: 'passwordCleartext', method: 'PLAIN', commands: '/usr/bin/mh' },
  { security: 'alwaysSTARTTLS', authentication: 'passwordEncrypted', method: 'CRAM-MD5', commands: 'builtin' },
])('$security with $method, on $commands', async ({ security, authentication, method, commands }) => {
  const next = await sink();
  const transport = commands === 'builtin' ? '' : `send: -mts smtp -server 127.0.0.1 -port ${next.port}\n`;
  const site = new Site({
    profile: `Draft-Folder: drafts\n${transport}`,
    rc: `mh-Path: ${commands}\ninc-timeout: 0\nsend-timeout: 0\nrelay: smtp://127.0.0.1:${next.port}\n`,
  });
  const { home } = site;
  const { settings, authority } = await signedCertificate(site);
  const ca = new X509Certificate(authority).raw.toString('base64');
  site.configure(`${settings}plaintext-auth: never\ndebuglevel: 2`);
  const [pop, smtp] = [await site.start('mhpopd'), await site.start('mhsmtpd')];
  const [popPort, smtpPort] = [pop, smtp].map((server) => server.portOf(security === 'SSL' ? 'tls' : 'plain'));
  const inside = await startThunderbird({ preferences: NO_WELCOME });
  await inside(setUpAccount, { ca, user: 'reader', password: PASSWORD, popPort, smtpPort, security, authentication });

  /** One press of Get Messages: what Thunderbird then holds, and what the server saw. */
  async function check() {
    const from = pop.log.length;
    const inbox = (await inside(getMessages)).map(asServed);
    const [, counts] = await pop.waitFor(
      / disconnect .* user=reader (retrieved=\d+ deleted=\d+) .*reason=quit\n/,
      from,
    );
    const log = pop.log.slice(from);
    expect(log).toMatch(new RegExp(` login conn=.* method=${method} tls=true\n`));
    return { inbox, counts, commands: log.match(/(?<="C: )(RETR|TOP|DELE) \d+/g) ?? [] };
  }

  home.write('Mail/drop', Buffer.from(mbox(...MAIL), 'latin1'));
  expect(await check()).toEqual({
    inbox: MAIL,
    counts: 'retrieved=3 deleted=0',
    commands: ['RETR 1', 'RETR 2', 'RETR 3'],
  });
  expect(await check()).toEqual({ inbox: MAIL, counts: 'retrieved=0 deleted=0', commands: [] });

  await inside(deleteMessage, 'two');
  const kept = [MAIL[0], MAIL[2]];
  expect(await check()).toEqual({ inbox: kept, counts: 'retrieved=0 deleted=1', commands: ['DELE 2'] });
  expect(home.sequences('inbox')).toMatch(/^popped: 2$/m);
  const other = await site.pop3('reader', { tls: { ca: authority, servername: 'localhost' } });
  expect(await other.all()).toEqual(kept);
  await other.quit();
  await pop.waitFor(/ disconnect .* retrieved=2 /);

  home.write('Mail/drop', mbox(LATER));
  expect(await check()).toEqual({ inbox: [...kept, LATER], counts: 'retrieved=1 deleted=0', commands: ['RETR 3'] });

  const attached = randomBytes(300_000);
  const written = { to: 'friend@example.org', bcc: 'blind@example.org', subject: 'Grüße', body: 'Grüße.\n.\nThe end.' };
  await inside(sendMessage, { ...written, file: home.write('data.bin', attached) });
  await smtp.waitFor(/ submitted conn=.* recipients=2 .*result=sent/);
  expect(smtp.log).toMatch(new RegExp(` login conn=.* method=${method} tls=true\n`));
  expect(next.received.flatMap(({ to }) => to).sort()).toEqual([written.bcc, written.to]);
  for (const { from, text } of next.received) {
    expect(from).toBe('reader@example.org');
    expect(text).not.toMatch(/blind@|^[BD]cc:/im);
    const [header, words, file, end] = text.split(`\n--${/boundary="(.*)"/.exec(text)[1]}`);
    expect(header).toMatch(/^To: friend@example.org$/m);
    expect(libmime.decodeWords(/^Subject: (.*)/m.exec(header)[1])).toBe(written.subject);
    const contentOf = (part) => {
      const content = part.slice(part.indexOf('\n\n') + 2);
      return Buffer.from(content, /^Content-Transfer-Encoding: base64$/m.test(part) ? 'base64' : 'latin1');
    };
    expect(contentOf(words).toString().replaceAll('\r\n', '\n').trimEnd()).toBe(written.body);
    expect(file).toContain('filename="data.bin"');
    expect(contentOf(file).equals(attached)).toBe(true);
    expect(end.trim()).toBe('--');
  }
  for (const { log } of [pop, smtp]) expect(log).not.toMatch(/\]: (warn|error) /);
});
