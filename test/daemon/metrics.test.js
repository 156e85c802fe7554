import { expect, test } from 'vitest';
import { crlf } from '../support/clients.js';
import { message } from '../support/home.js';
import { eventually, PASSWORD, Site } from '../support/servers.js';
import { dial, POP3 } from '../support/tls-site.js';

const METRICS = 'pop3-metrics-port: 0\nsmtp-metrics-port: 0\n';
const get = (server, path = '/metrics') => fetch(`http://127.0.0.1:${server.portOf('metrics')}${path}`);

/** The values by name. Every line must belong to a sample that has its HELP and TYPE. */
async function scrape(server, program) {
  const response = await get(server);
  expect(response.headers.get('content-type')).toBe('text/plain; version=0.0.4');
  const values = {};
  const sample = new RegExp(`# HELP (${program}_(\\w+)) .+\n# TYPE \\1 (counter|gauge)\n\\1 (\\d+)\n`, 'g');
  const rest = (await response.text()).replace(sample, (_all, _full, name, type, value) => {
    expect(type).toBe(name.endsWith('_total') ? 'counter' : 'gauge');
    values[name] = Number(value);
    return '';
  });
  expect(rest).toBe('');
  return values;
}

test('mhpopd counts connections, logins and mail, and keeps the counts over a reload', async () => {
  const site = new Site({ settings: `${METRICS}max-connections: 2`, rc: 'incproc:' });
  site.home.fill('inbox', [message('one'), message('two')]);
  site.addAccount('broken', { rc: 'inc-timeout: soon' });
  const server = await site.start('mhpopd');
  expect(new Set(Object.values(await scrape(server, 'mhpopd')))).toEqual(new Set([0]));

  const [client, other] = [await site.pop3(), await site.connectPop3()];
  expect((await site.connectPop3()).greeting).toMatch(/too many connections/);
  await other.login('reader', 'wrong');
  await other.login('stranger', 'wrong');
  expect(await other.login('broken', PASSWORD)).toContain('SYS/TEMP');
  expect(await scrape(server, 'mhpopd')).toMatchObject({ connections: 2, workers: 2 });
  await client.all();
  await client.send('DELE 2');
  await client.quit();
  await server.waitFor(/reason=quit/);
  await server.reload();
  await eventually(async () =>
    expect(await scrape(server, 'mhpopd')).toEqual({
      connections_total: 2,
      connections_refused_total: 1,
      logins_total: 1,
      login_failures_total: 2,
      logins_deferred_total: 1,
      retrieved_total: 2,
      deleted_total: 1,
      octets_total: crlf(message('one') + message('two')).length,
      connections: 1,
      workers: 0,
    }),
  );
});

test('mhsmtpd counts what it accepts and what it refuses after DATA', async () => {
  const site = new Site({ settings: `${METRICS}max-message-size: 1k`, rc: 'send-timeout: 0' });
  const send = site.home.script('send', `[ ! -e ${site.home.path('fail')} ]`);
  site.home.write('.mhpopdrc', `send-timeout: 0\nsendproc: ${send}\n`);
  const client = await site.smtp();
  expect(await client.submit(message('one'))).toMatch(/^250/);
  expect(await client.submit(message('large', 'x\n'.repeat(1000)))).toMatch(/^552/);
  site.home.write('fail', '');
  expect(await client.submit(message('two'))).toMatch(/^451/);
  await client.send('QUIT');
  await site.mhsmtpd.waitFor(/reason=quit/);
  expect(await scrape(site.mhsmtpd, 'mhsmtpd')).toEqual({
    connections_total: 1,
    connections_refused_total: 0,
    logins_total: 1,
    login_failures_total: 0,
    logins_deferred_total: 0,
    submitted_total: 1,
    rejected_total: 2,
    octets_total: crlf(message('one')).length,
    connections: 0,
    workers: 1,
  });
});

test('metrics are off unless asked for, stay on 127.0.0.1, and do not hold up a stop', async () => {
  const site = new Site({ settings: 'listen: 127.0.0.2' });
  const server = await site.start('mhpopd');
  expect(server.log).not.toContain('role=metrics');
  site.configure(`listen: 127.0.0.2\nstop-timeout: 5\n${METRICS}`);
  await server.reload();
  const port = server.portOf('metrics');
  await expect(dial(POP3, port, { host: '127.0.0.2' })).rejects.toThrow(/ECONNREFUSED/);
  expect((await get(server, '/')).status).toBe(404);
  const confused = await dial(POP3, port, { header: 'USER reader\r\n' });
  expect(await confused.line()).toMatch(/^HTTP\/1.1 400/);
  await dial(POP3, port, { header: 'GET /metrics HTTP/1.1\r\n' });
  expect((await get(server, '/metrics?x=1')).status).toBe(200);
  await server.stop();
  expect(server.log).toMatch(/ info stopped\n/);
});
