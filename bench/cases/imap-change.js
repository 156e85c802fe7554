import assert from 'node:assert/strict';
import fs from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { ImapSession, parseFetches, startClock, timeVisit, visitInbox } from '../rig/imap-client.js';
import { addAccounts, compare } from '../rig/imap-rows.js';
import { asLiteral, corpus, distinct, once, tenfold } from '../rig/mail.js';
import { median, reportFigure, sample } from '../rig/report.js';

const SETTINGS = 'incproc: builtin\nMailDrop: drop\nrmmproc: builtin -unlink';
const BATCH = 1000;
/** After IDLE, so that a delivery meets a server at rest. */
const REST_MS = 100;

const countOf = (selected) => Number(/(\d+) EXISTS/.exec(selected)[1]);

const store = (account) =>
  timeVisit(account, 0, async (session) => {
    account.isUnseen = !account.isUnseen;
    await session.run('SELECT INBOX');
    const reply = await session.run(`UID STORE 7 ${account.isUnseen ? '-' : '+'}FLAGS (\\Seen)`);
    return () => assert.equal(parseFetches(reply)[0].text.includes('\\Seen'), !account.isUnseen);
  });

async function push({ server, user }) {
  const session = await ImapSession.logIn(server.imap.plain, user.name);
  const count = countOf(await session.run('SELECT INBOX'));
  await session.idle();
  await sleep(REST_MS);
  const readClock = startClock(server);
  user.receive(distinct(corpus[0]));
  await session.pushed(new RegExp(`^\\* ${count + 1} EXISTS`, 'm'));
  const ms = readClock();
  session.close();
  return ms;
}

async function move(account) {
  const ms = await timeVisit(account, 0, async (session) => {
    const count = countOf(await session.run('SELECT INBOX'));
    const reply = await session.run(`MOVE ${count - BATCH + 1}:* other`);
    return () => assert.equal(String(reply).match(/^\* \d+ EXPUNGE/gm).length, BATCH);
  });
  const back = await visitInbox(account, 'SELECT other', 'MOVE 1:* INBOX');
  assert.ok(back.includes(`* ${BATCH} EXISTS`));
  return ms;
}

async function append(account) {
  const mail = corpus.filter((_, index) => index % 6 === 0).slice(0, BATCH);
  const literals = mail.map((message) => asLiteral(distinct(message)));
  let count;
  const ms = await timeVisit(account, 0, async (session) => {
    count = countOf(await session.run('SELECT INBOX'));
    for (const literal of literals) await session.run([`APPEND INBOX (\\Seen) {${literal.length}+}\r\n`, literal]);
    return () => {};
  });
  await timeVisit(account, 20e6, async (session) => {
    await session.run('SELECT INBOX');
    const reply = await session.run(`FETCH ${count + 1}:* BODY.PEEK[]`);
    await session.run(`STORE ${count + 1}:* +FLAGS.SILENT (\\Deleted)`);
    await session.run('CLOSE');
    const stored = parseFetches(reply).map((fetch) => fetch.literals[0]);
    return () => assert.ok(Buffer.concat(stored).equals(Buffer.concat(literals)), 'the appended messages are wrong');
  });
  return ms;
}

/** The time of a bare rewrite and sync of a copy of the inbox's sequences. */
async function timeSequences({ home }) {
  const bytes = fs.readFileSync(`${home}/Mail/inbox/.mh_sequences`);
  const [times] = await sample({ runs: 21 }, () => {
    const start = performance.now();
    fs.writeFileSync(`${home}/sequences`, bytes, { flush: true });
    return performance.now() - start;
  });
  return median(times);
}

export default function ({ ours, syncingDovecot }) {
  const accountsFor = once(async (messages) => {
    const accounts = await addAccounts([ours, syncingDovecot], messages, SETTINGS);
    for (const { user } of accounts) user.addFolder('other', []);
    return accounts;
  });
  /** For work on one message, which a larger folder may slow by no more than writing its sequences takes. */
  const singleRow = (what, row, time) => async () => {
    const [small, big] = await compare(row, accountsFor, time);
    if (big === undefined) return;
    const [{ user }] = await accountsFor(tenfold());
    reportFigure(`Time that ten times the messages add to ${what}`, big - small, 'ms', await timeSequences(user));
  };
  const batchRow = (work, time) => () => compare({ work, target: 1, runs: [5, 3], warm: 1 }, accountsFor, time);

  return {
    'imap-store': singleRow(
      'a STORE',
      { work: 'STORE on one message, synced', target: 1, runs: [31, 31], warm: 10 },
      store,
    ),
    'imap-idle': singleRow('a delivery', { work: 'From delivery to EXISTS', target: 0.2, runs: [9, 9] }, push),
    'imap-move': batchRow('MOVE of 1,000, synced', move),
    'imap-append': batchRow('1,000 APPENDs, synced', append),
  };
}
