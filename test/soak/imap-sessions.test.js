// Ten IMAP sessions send random commands to the inbox, while POP3 clients and nmh work on it too. After each round all
// is still, and every session, a new one and the folder itself must agree.
import { setTimeout as sleep } from 'node:timers/promises';
import { expect } from 'vitest';
import { ClientModel, Facts, numbersIn, randomCommand } from '../imap/client-model.js';
import { crlf } from '../support/clients.js';
import { mbox } from '../support/home.js';
import { literal } from '../support/imap-client.js';
import { testWith } from '../support/programs.js';
import { eventually, Site } from '../support/servers.js';
import { CLEAN, idOf, Ledger, takeStock } from './ledger.js';
import { deliverToMaildrop, quitDeleting, tryToRead } from './mail-actions.js';
import { Random } from './random.js';
import { LONG, report, scale } from './scale.js';

const ROUNDS = scale(1, 25);
const NMH_COMMANDS = ['inc', 'refile', 'rmm', 'mark', 'anno', 'sortm', 'pack'];
const withLf = (text) => text.replaceAll('\r\n', '\n');

class World {
  facts = new Facts();
  ledger = new Ledger(new Random('mail'));
  counts = { imapCommands: 0, pop3Sessions: 0, nmhCommands: 0 };
  /** How many messages were put into the inbox, by any means. */
  arrivals = 0;
  /** The UIDs whose flags some session has replaced as a whole. */
  replaced = new Set();
  /** The UIDs that a COPY or MOVE left out with an OK. Their messages must have gone. */
  passedOver = new Set();

  constructor(rmmproc) {
    const rc = `mh-Path: builtin\n${rmmproc}\nmy-folders: inbox other\ninc-timeout: 0\nrmm-timeout: 0`;
    this.site = new Site({ rc, profile: 'Unseen-Sequence: unseen' });
    this.home = this.site.home;
    this.home.mkdir('Mail/other');
    this.home.fill(
      'inbox',
      Array.from({ length: 25 }, () => this.mint()),
    );
  }

  mint() {
    this.arrivals++;
    return this.ledger.mint({ bytes: 300 });
  }

  /** Each session has a keyword that no other changes. `own` says, by UID, whether it has left that set. */
  async openSession(n) {
    const extension = ['NOTHING', 'CONDSTORE', 'QRESYNC'][n % 3];
    const client = await this.site.imap();
    await client.ok(`ENABLE ${extension}`);
    const model = new ClientModel(client, this.facts, extension);
    await model.select();
    return { model, random: new Random(`session ${n}`), keyword: `session${n}`, own: new Map() };
  }

  async sendSomeCommand({ model, random, keyword, own }) {
    const command = randomCommand(random, model, {
      append: () => `APPEND INBOX ${literal(crlf(this.mint()))}`,
      flags: ['\\Seen', '\\Flagged', '\\Answered', '\\Draft', 'shared', keyword, keyword],
      targets: ['INBOX', 'other'],
    });
    const uids = model.named(command).map(({ uid }) => uid);
    if (command.includes('(\\Deleted)')) await this.release(model, command);
    if (/ FLAGS\S* \(/.test(command)) for (const uid of uids) this.replaced.add(uid);
    const responses = await model.run(command);
    this.counts.imapCommands++;

    if (/(COPY|MOVE) /.test(command) && responses.at(-1).startsWith('a OK')) {
      const copied = /COPYUID \d+ (\S+)/.exec(responses.join('\n'))?.[1];
      const originals = copied ? numbersIn(copied) : [];
      if (command.endsWith(' INBOX')) this.arrivals += originals.length;
      for (const uid of uids) if (!originals.includes(uid)) this.passedOver.add(uid);
    }
    // A message that has gone keeps its number for a while, and its last flags.
    const isCertain = !command.includes('UNCHANGEDSINCE') && !responses.at(-1).includes('EXPUNGEISSUED');
    for (const uid of command.endsWith(`(${keyword})`) ? uids : []) {
      own.set(uid, isCertain ? !command.includes('-FLAGS') : undefined);
    }
    for (const { uid, flags } of model.messages) {
      if (own.get(uid) === undefined || this.replaced.has(uid)) continue;
      expect(flags.includes(keyword), `${keyword} on ${uid} after ${command}: ${responses}`).toBe(own.get(uid));
    }
  }

  /** Tells the ledger which mail a STORE is about to let go. */
  async release(model, store) {
    const uids = model.named(store).map(({ uid }) => uid);
    await model.run(store.replace(/STORE (\S+) .*/, 'FETCH $1 BODY.PEEK[]'));
    for (const text of uids.flatMap((uid) => this.facts.get(`bytes of ${uid}`) ?? []))
      this.ledger.mark(text, 'released');
  }

  async visitWithPop3(random) {
    const { site, ledger } = this;
    await deliverToMaildrop(this.home.path('Mail/drop'), [this.mint()]);
    const client = await site.pop3();
    const number = 1 + random.below((await client.uids()).length);
    const text = await tryToRead(client, `RETR ${number}`);
    if (text) expect(ledger.isWhole(text), text).toBe(true);
    const deletes = text !== undefined && random.chance(0.5);
    if (deletes) await client.send(`DELE ${number}`);
    await quitDeleting(client, ledger, deletes ? [text] : []);
    this.counts.pop3Sessions++;
  }

  /** A command may fail because its message has just gone, as it would beside nmh's own rmm. */
  async runNmh(name, random) {
    const { home } = this;
    if (name === 'inc') return this.inc();
    // Not one of the last, whose number may be given to a new message at any moment.
    const number = random.pick(home.numbers('inbox').slice(0, -5)) ?? 1;
    const command = {
      refile: `refile -src +inbox ${number} +other`,
      rmm: `rmm +inbox ${number}`,
      mark: `mark +inbox ${number} -sequence ${random.pick(['unseen', 'flagged'])} ${random.pick(['-add', '-delete'])}`,
      anno: `anno +inbox ${number} -component Replied -text friend@example.org`,
      sortm: random.pick(['sortm +inbox', 'sortm +inbox -textfield x-ledger -limit 0']),
      pack: 'folder +inbox -pack',
    }[name];
    if ((await home.nmh(command.split(' '))).status !== 0) return;
    this.counts.nmhCommands++;
    const backup = `Mail/inbox/,${number}`;
    if (name === 'rmm' && home.exists(backup)) this.ledger.mark(home.read(backup), 'released');
  }

  /** An inc that starts just as the server chooses its numbers stops, and leaves the mail where it was. */
  async inc() {
    const file = this.home.write('Mail/other-drop', mbox(this.mint()));
    for (;;) {
      const { status, stderr } = await this.home.nmh(['inc', '+inbox', '-silent', '-truncate', '-file', file]);
      if (status === 0) break;
      expect(stderr).toMatch(/unable to write/);
    }
    this.counts.nmhCommands++;
  }

  /** Everyone keeps at it until nmh has run each of its commands, and each session has sent six. */
  async playRound(sessions, random) {
    let behind = 0;
    const repeat = async (atLeast, act) => {
      behind++;
      for (let count = 1; behind > 0; count++) {
        await act();
        if (count === atLeast) behind--;
      }
    };
    const left = [];
    const runNextNmhCommand = async () => {
      if (left.length === 0) left.push(...NMH_COMMANDS);
      // The server holds back its writes while nmh is at work, so it needs gaps to make any.
      await sleep(random.nmh.below(200));
      await this.runNmh(left.splice(random.nmh.below(left.length), 1)[0], random.nmh);
    };
    await Promise.all([
      repeat(NMH_COMMANDS.length, runNextNmhCommand),
      ...sessions.map((session) => repeat(6, () => this.sendSomeCommand(session))),
      ...random.pop3.map((each) => repeat(1, () => this.visitWithPop3(each))),
    ]).finally(() => {
      behind = 0;
    });
  }

  /** Each message's id in the ledger, and whether it is read and flagged, as nmh has it. */
  async readFolder() {
    const { home } = this;
    const { stdout } = await home.nmh(['mark', '+inbox', '-list']);
    const members = (name) => new RegExp(`^${name}: (.*)`, 'm').exec(stdout)?.[1].trim() || '0';
    const [unseen, flagged] = ['unseen', 'flagged'].map((name) =>
      numbersIn(members(name).replaceAll('-', ':').replaceAll(' ', ',')),
    );
    const describe = (number) =>
      `${idOf(home.read(`Mail/inbox/${number}`))} ${!unseen.includes(number)} ${flagged.includes(number)}`;
    return home.numbers('inbox').map(describe).sort();
  }

  async check(sessions) {
    const { facts, ledger } = this;
    const fresh = new ClientModel(await this.site.imap(), facts);
    await fresh.select();
    // New mail is held back while any refile of this user runs, and that may be another test's.
    await eventually(async () => {
      await fresh.run('UID FETCH 1:* (FLAGS MODSEQ BODY.PEEK[])');
      const describe = ({ uid, flags }) =>
        `${idOf(facts.get(`bytes of ${uid}`))} ${flags.includes('\\Seen')} ${flags.includes('\\Flagged')}`;
      expect(fresh.messages.map(describe).sort()).toEqual(await this.readFolder());
    });
    for (const { uid } of fresh.messages) expect(ledger.isWhole(withLf(facts.get(`bytes of ${uid}`)))).toBe(true);
    expect(fresh.messages.filter(({ uid }) => this.passedOver.has(uid))).toEqual([]);
    for (const { model } of sessions) {
      await model.run('NOOP');
      expect(model.view).toEqual(fresh.view);
    }
    const [status] = await fresh.client.ok('STATUS INBOX (UIDNEXT)');
    const given = /UIDNEXT (\d+)/.exec(status)[1] - 1;
    expect(given, 'only a new message gets a new UID').toBeLessThanOrEqual(this.arrivals);
    fresh.client.close();
  }
}

for (const rmmproc of ['', 'builtin -unlink']) {
  testWith('nmh')(
    `ten sessions keep consistent views beside POP3 and nmh (rmmproc: ${rmmproc})`,
    async () => {
      const world = new World(rmmproc && `rmmproc: ${rmmproc}`);
      await world.site.start('mhpopd');
      const sessions = [];
      for (let n = 0; n < 10; n++) sessions.push(await world.openSession(n));
      const random = { nmh: new Random('nmh'), pop3: [new Random('phone'), new Random('laptop')] };
      for (let round = 0; round < ROUNDS; round++) {
        await world.playRound(sessions, random);
        await world.check(sessions);
      }
      const { faults, messages } = world.ledger.audit(await takeStock(world.site));
      report(`Ten IMAP sessions beside POP3 and nmh, rmmproc: ${rmmproc || 'none'}`, [{ ...world.counts, messages }]);
      // A message that POP3 deleted may have been copied before.
      expect({ ...faults, offeredAgain: [] }).toEqual(CLEAN);
    },
    LONG,
  );
}
