// Many connections at once, and many one after another.
import { setTimeout as sleep } from 'node:timers/promises';
import { expect } from 'vitest';
import { Pop3Client, SmtpClient } from '../support/clients.js';
import { message } from '../support/home.js';
import { ImapClient } from '../support/imap-client.js';
import { testWith } from '../support/programs.js';
import { eventually, PASSWORD, Site } from '../support/servers.js';
import { deliverToMaildrop } from './mail-actions.js';
import { countWatches, descriptorsOf, residentMegabytes } from './processes.js';
import { isFull, LONG, report, scale } from './scale.js';

const test = testWith('openssl');
const USERS = scale(3, 20);
const AT_ONCE = scale(90, 1000);
const IN_ALL = scale(300, 20_000);
const EACH = AT_ONCE / USERS;

const times = (count, make) => Array.from({ length: count }, (_, index) => make(index));
const mailOf = (user, index) => message(`${index} for ${user}`, `.${user} ${index}\n`.repeat(1 + 2 * index));

async function connectImap(port, options) {
  const client = await ImapClient.connect(port, options);
  client.login = async (user, password) => (await client.send(`LOGIN ${user} "${password}"`)).at(-1);
  return client;
}

const CONNECT = {
  mhpopd: (port, options) => Pop3Client.connect(port, options),
  mhsmtpd: (port, options) => SmtpClient.connect(port, options),
  mhimapd: connectImap,
};

async function crowdedSite(program, rc = 'sendproc:\nDraft-Folder: drafts') {
  const site = new Site();
  const { cert, settings } = await site.certificate();
  site.configure(`${settings}max-connections-per-ip: 2000\ntimeout: 600\nlog-logins: no`);
  const homes = times(USERS, (index) => site.addAccount(`user${index}`, { rc }));
  const daemon = await site.start(program);
  const ports = { plain: daemon.port, tls: daemon.portOf('tls') };
  const connect = (secure) =>
    secure ? CONNECT[program](ports.tls, { tls: { ca: cert } }) : CONNECT[program](ports.plain);
  return { homes, daemon, connect };
}

/** Resolves when all are logged in together. One in seven speaks TLS. */
function logInAll({ homes, connect }, expected, count = AT_ONCE) {
  return Promise.all(
    times(count, async (index) => {
      const [home, turn] = [homes[index % USERS], Math.floor(index / USERS)];
      const client = await connect(index % 7 === 0);
      expect(await client.login(home.name, PASSWORD)).toMatch(expected);
      return { client, home, turn };
    }),
  );
}

test(
  `${AT_ONCE} POP3 connections of ${USERS} users at once each get their own mail, and each deletion counts`,
  async () => {
    const crowd = await crowdedSite('mhpopd');
    const mail = new Map(crowd.homes.map((home) => [home, times(EACH + 1, (index) => mailOf(home.name, index))]));
    for (const [home, messages] of mail) home.fill('inbox', messages);
    const sessions = await logInAll(crowd, /^\+OK/);
    await Promise.all(sessions.map(async ({ client, home }) => expect(await client.all()).toEqual(mail.get(home))));
    await Promise.all(
      sessions.map(async ({ client, turn }) => {
        await client.send(`DELE ${turn + 1}`);
        expect(await client.quit()).toBe('+OK bye');
      }),
    );
    for (const [home, messages] of mail) {
      const client = await crowd.connect();
      await client.login(home.name, PASSWORD);
      expect(await client.all()).toEqual(messages.slice(-1));
      await client.quit();
    }
  },
  LONG,
);

test(
  `${AT_ONCE} SMTP connections of ${USERS} users at once each leave their message with their own user`,
  async () => {
    const crowd = await crowdedSite('mhsmtpd');
    const sessions = await logInAll(crowd, /^235/);
    await Promise.all(
      sessions.map(async ({ client, home, turn }) => {
        expect(await client.submit(mailOf(home.name, turn))).toMatch(/^250/);
        client.close();
      }),
    );
    const bodies = (texts) => texts.map((text) => text.split('\n\n')[1]).sort();
    for (const home of crowd.homes) {
      expect(bodies(home.messages('drafts'))).toEqual(bodies(times(EACH, (turn) => mailOf(home.name, turn))));
    }
  },
  LONG,
);

// The ways for a connection to go. It is then closed, or reset.
const leave = async () => {};
const guess = async (client, user) => expect(await client.login(user, 'wrong')).toMatch(/^(-ERR|535|a NO)/);
const loggedIn = (act) => async (client, user) => {
  expect(await client.login(user, PASSWORD)).toMatch(/^(\+OK|235|a OK)/);
  await act(client, user);
};
const inInbox = (act) => loggedIn((client, user) => client.ok('SELECT INBOX').then(() => act(client, user)));
const VISITS = {
  mhpopd: [
    leave,
    guess,
    loggedIn(leave),
    loggedIn(async (client, user) => expect([await client.retr(1), await client.quit()][0]).toContain(`for ${user}\r`)),
    loggedIn((client) => client.send('RETR 2')),
    loggedIn((client) => client.send('DELE 1')),
  ],
  mhsmtpd: [
    leave,
    guess,
    loggedIn(leave),
    loggedIn((client) => client.send('QUIT')),
    loggedIn(async (client, user) => expect(await client.submit(mailOf(user, 1))).toMatch(/^250/)),
    loggedIn(async (client) => {
      await client.begin();
      await new Promise((resolve) => client.socket.write('Subject: cut short\r\n\r\nThe first half', resolve));
    }),
  ],
  mhimapd: [
    leave,
    guess,
    inInbox((client) => client.send('IDLE')),
    inInbox(async (client, user) => {
      expect(String(await client.ok('FETCH 1 BODY.PEEK[]'))).toContain(`for ${user}\r`);
      await client.ok('LOGOUT');
    }),
    inInbox((client) => {
      client.write('a FETCH 2 BODY.PEEK[]\r\n');
      return client.line();
    }),
    inInbox(async (client) => {
      await client.send('APPEND INBOX {1000}');
      await new Promise((resolve) => client.socket.write('Subject: cut short\r\n\r\nThe first half', resolve));
    }),
  ],
};

/** Every user meets every kind of visit, with TLS and without, in each 4 * USERS * 6 connections. */
async function churn({ homes, connect }, visits, count) {
  let next = 0;
  const work = async () => {
    while (next < count) {
      const index = next++;
      const [turn, cycle] = [Math.floor(index / USERS), Math.floor(index / USERS / visits.length)];
      const client = await connect(cycle % 4 === 0);
      await visits[turn % visits.length](client, homes[index % USERS].name);
      if (cycle % 4 === 1 && !client.socket.destroyed) client.socket.resetAndDestroy();
      else client.close();
    }
  };
  await Promise.all(times(16, work));
}

const ROLES = { supervisor: undefined, front: /front/, spare: /spare/, workers: /worker user/ };

function measure(daemon, of) {
  const total = (title) => (title ? daemon.children(title) : [daemon.pid]).reduce((sum, pid) => sum + of(pid), 0);
  return Object.fromEntries(Object.entries(ROLES).map(([role, title]) => [role, Math.round(total(title))]));
}

const census = (daemon) => ({
  processes: measure(daemon, () => 1),
  descriptors: measure(daemon, (pid) => descriptorsOf(pid).length),
  watches: measure(daemon, countWatches),
});

/** The census once it has stood still, with the spare worker up. */
async function settledCensus(daemon) {
  let [last, same] = ['', 0];
  await eventually(async () => {
    await sleep(50);
    const now = JSON.stringify(census(daemon));
    [last, same] = [now, now === last && daemon.children(/spare/).length === 1 ? same + 1 : 0];
    expect(same).toBeGreaterThan(4);
  });
  return JSON.parse(last);
}

test(
  `${AT_ONCE} idling IMAP connections of ${USERS} users all hear of new mail, and leave nothing behind`,
  async () => {
    const crowd = await crowdedSite('mhimapd', 'incproc: builtin');
    const { daemon, homes } = crowd;
    const deliver = (index) =>
      Promise.all(homes.map((home) => deliverToMaildrop(home.path('Mail/drop'), [mailOf(home.name, index)])));
    async function idleUntilMail(sessions, count) {
      const clients = sessions.map(({ client }) => client);
      for (const client of clients) {
        await client.ok('SELECT INBOX');
        expect(await client.send('IDLE')).toEqual(['+']);
      }
      await deliver(count);
      for (const client of clients) expect(await client.response()).toBe(`* ${count} EXISTS`);
      for (const [index, client] of clients.entries()) {
        if (index % 3 === 0) client.write('DONE\r\nb LOGOUT\r\n');
        else if (index % 3 === 1 && !client.socket.encrypted) client.socket.resetAndDestroy();
        else client.close();
      }
    }

    const cold = await settledCensus(daemon);
    await idleUntilMail(await logInAll(crowd, /^a OK/, USERS), 1);
    const warm = await settledCensus(daemon);
    const sessions = await logInAll(crowd, /^a OK/);
    expect(census(daemon).descriptors.workers).toBeGreaterThanOrEqual(warm.descriptors.workers + AT_ONCE);
    await idleUntilMail(sessions, 2);
    await eventually(() => expect(census(daemon)).toEqual(warm));
    await daemon.reload();
    await eventually(() => expect(census(daemon)).toEqual(cold));
  },
  LONG,
);

/** Memory is given back after ten seconds of quiet. */
const QUIET_MS = 13_000;
const MARGIN = 1.15;

for (const [program, visits] of Object.entries(VISITS)) {
  test(
    `after ${IN_ALL} connections ${program} has the processes and descriptors that it began with`,
    async () => {
      const crowd = await crowdedSite(program);
      const { daemon, homes } = crowd;
      for (const home of homes) home.fill('inbox', [mailOf(home.name, 1), message('large', 'line\n'.repeat(60_000))]);
      const memory = {};
      const noteMemory = async (when, quietMs) => {
        await sleep(scale(0, quietMs));
        memory[when] = measure(daemon, residentMegabytes);
      };
      const cold = await settledCensus(daemon);
      await noteMemory('at the start', 0);

      const warmUp = scale(4 * USERS * visits.length, 2000);
      await churn(crowd, visits, warmUp);
      await noteMemory(`after ${warmUp}`, QUIET_MS);
      const warm = await settledCensus(daemon);
      expect(warm.processes.workers).toBe(USERS);

      await churn(crowd, visits, IN_ALL);
      await eventually(() => expect(census(daemon)).toEqual(warm));
      await noteMemory(`after ${IN_ALL} more`, QUIET_MS);

      // A reload ends the idle workers, as worker-idle would.
      await daemon.reload();
      await eventually(() => expect(census(daemon)).toEqual(cold));
      await noteMemory('with the workers gone', 0);

      report(`${program}: descriptors`, { cold: cold.descriptors, warm: warm.descriptors });
      report(`${program}: resident megabytes`, memory);
      const [, before, after] = Object.values(memory);
      if (isFull) for (const role in ROLES) expect(after[role], role).toBeLessThan(MARGIN * before[role]);
    },
    LONG,
  );
}
