// What mhimapd shares with the other servers: logins, access files, TLS, PROXY, limits, metrics and privileges.
import { createHmac } from 'node:crypto';
import fs from 'node:fs';
import { expect, test } from 'vitest';
import { base64, crlf } from '../support/clients.js';
import { ImapClient } from '../support/imap-client.js';
import { testWith } from '../support/programs.js';
import { eventually, PASSWORD } from '../support/servers.js';
import { dial, proxyLine } from '../support/tls-site.js';
import {
  appending,
  countWatches,
  imapSite,
  mailOf,
  one,
  outcome,
  pushed,
  selected,
  startIdling,
  three,
  two,
} from './site.js';

const LOGIN = `LOGIN reader "${PASSWORD}"`;
const tryLogin = async (site, command = LOGIN) =>
  (await outcome(await site.connectImap(), command)).replace(/ \[CAP.*/, '');

test('logs in by LOGIN and each mechanism, and answers what was sent behind the login', async () => {
  const site = imapSite();
  expect(await tryLogin(site, `AUTHENTICATE PLAIN ${base64(`\0reader\0${PASSWORD}`)}`)).toBe('OK');
  for (const mechanism of ['LOGIN', 'CRAM-MD5']) {
    const client = await site.connectImap();
    await client.send(`AUTHENTICATE ${mechanism}`);
    const digest = createHmac('md5', PASSWORD)
      .update(Buffer.from(client.last.slice(2), 'base64'))
      .digest('hex');
    for (const answer of mechanism === 'LOGIN' ? ['reader', PASSWORD] : [`reader ${digest}`]) {
      client.write(`${base64(answer)}\r\n`);
      await client.responses();
    }
    expect(client.last).toMatch(/^a OK/);
  }
  const client = await site.connectImap();
  client.write(`x.1 ${LOGIN}\r\nx.2 STATUS INBOX (MESSAGES)\r\nx.3 LOGOUT\r\n`);
  expect((await client.rest()).join('\n')).toMatch(
    /^x.1 OK.*\n\* STATUS INBOX \(MESSAGES 3\)\nx.2 OK.*\n\* BYE.*\nx.3 OK/,
  );
});

test('refuses a wrong password and an unknown user alike, and tells only the user what is wrong with their files', async () => {
  const site = imapSite();
  site.addAccount('broken', { rc: 'inc-interval: soon' });
  for (const user of ['reader', 'stranger', 'broken'])
    expect(await tryLogin(site, `LOGIN ${user} wrong`)).toBe('NO [AUTHENTICATIONFAILED]');
  const client = await site.connectImap();
  await client.send(`LOGIN broken "${PASSWORD}"`);
  expect(client.last).toMatch(/^a NO \[UNAVAILABLE\].*inc-interval/);
  expect(site.mhimapd.log).not.toContain(PASSWORD);
});

test('a line for mhpopd covers mhimapd in users.deny, and not in users.allow', async () => {
  const site = imapSite();
  for (const [allow, deny, isLetIn] of [
    ['', 'mhpopd: reader', false],
    ['', 'mhimapd: reader', false],
    ['', 'mhsmtpd: reader', true],
    ['mhpopd: reader', 'ALL: ALL', false],
    ['mhpopd: reader', 'mhpopd: ALL', false],
    ['mhimapd: reader', 'mhpopd: ALL', true],
  ]) {
    fs.writeFileSync(site.path('users.allow'), allow);
    fs.writeFileSync(site.path('users.deny'), deny);
    expect(await tryLogin(site), `${allow} / ${deny}`).toBe(isLetIn ? 'OK' : 'NO [AUTHENTICATIONFAILED]');
  }
  fs.writeFileSync(site.path('users.deny'), 'mhimapd: reader');
  expect(await site.download()).toEqual([one, two, three]);
});

test('imap-incapable takes away ways to log in, and extensions', async () => {
  const site = imapSite({ settings: 'imap-incapable: user cram-md5 CONDSTORE' });
  const client = await site.connectImap();
  expect(client.greeting).toMatch(/LOGINDISABLED AUTH=PLAIN AUTH=LOGIN\]/);
  expect(await outcome(client, LOGIN)).toBe('NO [CANNOT]');
  await client.ok(`AUTHENTICATE PLAIN ${base64(`\0reader\0${PASSWORD}`)}`);
  expect(client.last).toContain(' IDLE ');
  expect(client.greeting + client.last).not.toMatch(/CONDSTORE|QRESYNC/);
});

testWith('openssl')('speaks TLS after STARTTLS and on its own port, and can insist on it', async () => {
  const site = imapSite();
  const { cert: ca, settings } = await site.certificate();
  site.configure(`${settings}plaintext-auth: never`);
  const upgraded = await site.connectImap();
  expect(await outcome(upgraded, LOGIN)).toBe('NO [PRIVACYREQUIRED]');
  await upgraded.ok('STARTTLS');
  await upgraded.upgrade({ ca });
  await upgraded.ok(LOGIN);
  const large = `${one}${'A line of a large message.\n'.repeat(40_000)}`;
  await upgraded.ok(appending('INBOX', large));
  const client = await site.imap('reader', { tls: { ca } });
  await client.ok('SELECT INBOX');
  expect((await client.ok('FETCH 4 RFC822.SIZE'))[0]).toContain(`${crlf(large).length})`);
  client.write('a FETCH 4 BODY.PEEK[]\r\nb LOGOUT\r\n');
  expect((await client.rest()).join('\n').includes(`${large})\na OK`)).toBe(true);
});

test('takes the address from a PROXY header, for the log and the limit on connections', async () => {
  const site = imapSite({ settings: 'proxy-from: 127.0.0.1\nmax-connections-per-ip: 1' });
  const { port } = await site.start('mhimapd');
  const from = (address) => dial({ Client: ImapClient }, port, { header: proxyLine(address) });
  const client = await from('192.0.2.7');
  await client.ok(LOGIN);
  await site.mhimapd.waitFor(/login .*192\.0\.2\.7/);
  expect(await (await from('192.0.2.7')).rest()).toEqual([expect.stringMatching(/^\* BYE \[UNAVAILABLE\] too many/)]);
  expect(await (await from('192.0.2.8')).response()).toMatch(/^\* OK/);
});

test('timeout applies only before the login, and a stop says goodbye', async () => {
  const site = imapSite({ settings: 'timeout: 1.5' });
  const client = await selected(site);
  expect(await (await site.connectImap()).rest()).toEqual([expect.stringMatching(/^\* BYE/)]);
  await startIdling(client);
  const stopped = site.mhimapd.stop();
  await pushed(client, /^\* BYE/);
  expect(await stopped).toBe(0);
});

test('counts logins and mail', async () => {
  const site = imapSite({ settings: 'imap-metrics-port: 0' });
  await tryLogin(site, 'LOGIN reader wrong');
  const client = await selected(site);
  for (const command of [appending('INBOX', one, '(\\Deleted) '), 'FETCH 1:2 BODY[]', 'EXPUNGE', 'LOGOUT'])
    await client.ok(command);
  const counts = {
    logins: 1,
    login_failures: 1,
    appended: 1,
    retrieved: 2,
    deleted: 1,
    octets: crlf(one + two).length,
  };
  await eventually(async () => {
    const text = await (await fetch(`http://127.0.0.1:${site.mhimapd.portOf('metrics')}/metrics`)).text();
    for (const [name, count] of Object.entries(counts)) expect(text).toContain(`\nmhimapd_${name}_total ${count}\n`);
  });
});

testWith('root')('the front runs as nobody, and each worker as its user', async () => {
  const site = imapSite({ uid: 61001, gid: 61001 });
  site.addAccount('other', { uid: 61002, gid: 61002 });
  await (await site.imap()).ok(appending('INBOX', one));
  const other = await site.imap('other');
  await other.ok('SELECT INBOX');
  expect(await mailOf(other)).toEqual({});
  const uidOf = (title) =>
    /^Uid:\s+(\d+)\s+\1\s+\1/m.exec(fs.readFileSync(`/proc/${site.mhimapd.children(title)[0]}/status`, 'utf8'))[1];
  expect([/front/, /worker reader/, /worker other/].map(uidOf)).toEqual(['65534', '61001', '61002']);
  expect(fs.statSync(site.home.path('Mail/inbox/4')).uid).toBe(61001);
});

test('a worker keeps no more than 500 folders that nobody has open', async () => {
  const site = imapSite({ rc: 'incproc:' });
  for (let index = 0; index < 520; index++) site.home.mkdir(`Mail/f${index}`);
  const client = await site.imap();
  expect(await client.ok('LIST "" f* RETURN (STATUS (MESSAGES))')).toHaveLength(2 * 520);
  await eventually(() => expect(countWatches(site)).toBe(500));
  await client.ok(appending('f0', one));
  expect(await client.ok('STATUS f0 (MESSAGES)')).toEqual(['* STATUS "f0" (MESSAGES 1)']);
});
