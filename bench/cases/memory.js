import fs from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { download, logIn, poll, submit } from '../rig/client.js';
import { corpus, large, tenfold } from '../rig/mail.js';
import { reportFigure } from '../rig/report.js';

const IDLE_MS = 12_000;
const CONNECTIONS = 1000;

/** The sum of these fields over these processes, in MB. */
function megabytes(pids, file, fields) {
  const lines = pids.flatMap((pid) => fs.readFileSync(`/proc/${pid}/${file}`, 'utf8').split('\n'));
  return lines.filter((line) => fields.test(line)).reduce((sum, line) => sum + (/\d+/.exec(line)[0] * 1024) / 1e6, 0);
}
const privateMemory = (pids) => megabytes(pids, 'smaps_rollup', /^Private_(Clean|Dirty)/);
const serving = (daemon, user) => [daemon.pid, ...daemon.children(new RegExp(`front|worker ${user.name}\\b`))];

/** How far `work` raises the peak of the supervisor, the front and the worker together. */
async function growth(daemon, user, work) {
  const pids = serving(daemon, user);
  for (const pid of pids) fs.writeFileSync(`/proc/${pid}/clear_refs`, '5');
  const before = megabytes(pids, 'status', /^VmRSS/);
  await work();
  return megabytes(pids, 'status', /^VmHWM/) - before;
}

export default async function ({ ours }) {
  const { mhpopd, mhsmtpd, pop3, smtp } = ours;
  const users = [corpus, tenfold()].map((messages) => ours.addUser(messages));
  for (const { name, messages } of users)
    for (let round = 0; round < 5; round++) await poll(pop3.plain, name, messages);
  await sleep(IDLE_MS);
  for (const { name, messages } of users) {
    const worker = mhpopd.children(new RegExp(`worker ${name}\\b`));
    reportFigure(
      `An idle worker's private memory, ${messages.length.toLocaleString('en')} messages`,
      privateMemory(worker),
      'MB',
      20,
    );
  }

  for (const [via, label] of [
    ['plain', 'plain'],
    ['tls', 'TLS'],
  ]) {
    const [user] = users;
    const before = privateMemory(serving(mhpopd, user));
    const connections = [];
    while (connections.length < CONNECTIONS) connections.push(await logIn(pop3[via], user.name));
    await sleep(IDLE_MS);
    reportFigure(
      `Each of 1,000 idle ${label} connections`,
      ((privateMemory(serving(mhpopd, user)) - before) * 1000) / CONNECTIONS,
      'KB',
      100,
    );
    for (const { socket } of connections) socket.end();
    await sleep(IDLE_MS);
  }

  const message = large(100);
  for (const [via, label] of [
    ['plain', 'plain'],
    ['tls', 'TLS'],
  ]) {
    const user = ours.addUser(corpus.slice(0, 1));
    await download(pop3[via], [user.name], user.messages, { pipelined: true });
    user.deliver([message]);
    const fetch = () => download(pop3[via], [user.name], user.messages, { pipelined: true });
    reportFigure(`A 100 MB message out, ${label}, adds`, await growth(mhpopd, user, fetch), 'MB', 30);
    await submit(smtp[via], user.name, corpus.slice(0, 1), 1);
    reportFigure(
      `A 100 MB message in, ${label}, adds`,
      await growth(mhsmtpd, user, () => submit(smtp[via], user.name, [message], 1)),
      'MB',
      30,
    );
  }
}
