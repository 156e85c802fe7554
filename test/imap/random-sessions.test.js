// Ten IMAP sessions send random commands at once. Each keeps a model from the responses alone, as a client must.
import { expect, test } from 'vitest';
import { Random } from '../soak/random.js';
import { literal } from '../support/imap-client.js';
import { message, start } from './server.js';

const FLAGS = ['\\Seen', '\\Deleted', '\\Flagged', 'one', 'two'];

class Model {
  /** By sequence number, each with whatever is known of it. */
  messages = [];

  constructor(client) {
    this.client = client;
  }

  async run(command) {
    const responses = await this.client.send(command);
    expect(responses.pop(), command).toMatch(/^a (OK|NO \[(EXPUNGEISSUED|MODIFIED))/);
    for (const response of responses) {
      if (/^(FETCH|STORE|SEARCH)/.test(command)) expect(response).not.toMatch(/^\* (\d+ EXPUNGE|VANISHED)/);
      this.take(response);
    }
    // VANISHED can be followed only by one who knows every UID.
    const unknown = this.messages.findIndex(({ uid }) => uid === undefined);
    if (unknown !== -1) await this.run(`FETCH ${unknown + 1}:* (UID FLAGS)`);
  }

  take(response) {
    const [, number, kind] = /^\* (\d+) (\w+)/.exec(response) ?? [];
    if (kind === 'EXISTS') {
      expect(Number(number)).toBeGreaterThanOrEqual(this.messages.length);
      while (this.messages.length < number) this.messages.push({});
    }
    if (kind === 'EXPUNGE') expect(this.messages.splice(number - 1, 1)).toHaveLength(1);
    if (kind === 'FETCH') this.takeFetch(this.messages[number - 1], response);
    for (const range of /^\* VANISHED (.*)/.exec(response)?.[1].split(',') ?? []) {
      const [first, last = first] = range.split(':').map(Number);
      for (let uid = first; uid <= last; uid++) {
        const known = this.messages.findIndex((entry) => entry.uid === uid);
        const index = known === -1 ? this.messages.findIndex((entry) => entry.uid === undefined) : known;
        expect(index).not.toBe(-1);
        this.messages.splice(index, 1);
      }
    }
  }

  takeFetch(entry, response) {
    const uid = /UID (\d+)/.exec(response)?.[1];
    const modseq = /MODSEQ \((\d+)/.exec(response)?.[1];
    const flags = /FLAGS \(([^)]*)/.exec(response)?.[1];
    if (uid) {
      entry.uid ??= Number(uid);
      expect(Number(uid)).toBe(entry.uid);
    }
    if (modseq) {
      expect(Number(modseq)).toBeGreaterThanOrEqual(entry.modseq ?? 0);
      entry.modseq = Number(modseq);
    }
    if (flags !== undefined)
      entry.flags = flags
        .split(' ')
        .filter((flag) => FLAGS.includes(flag))
        .sort();
  }
}

function randomCommand(random, { messages }) {
  const append = `APPEND INBOX ${literal(message(random.below(9)))}`;
  if (messages.length === 0) return append;
  const byUid = random.chance(0.5);
  const first = random.below(messages.length);
  const ends = [first, Math.min(messages.length - 1, first + random.below(3))];
  const set = ends.map((index) => (byUid ? messages[index].uid : index + 1)).join(':');
  const uid = byUid ? 'UID ' : '';
  const change = `${random.pick(['', '+', '-'])}FLAGS (${random.pick(FLAGS)})`;
  const { modseq } = messages[first];
  return random.pick([
    append,
    'NOOP',
    'EXPUNGE',
    `${uid}STORE ${set} ${modseq && random.chance(0.3) ? `(UNCHANGEDSINCE ${modseq}) ` : ''}${change}`,
    `${uid}STORE ${set} +FLAGS (\\Deleted)`,
    `${uid}FETCH ${set} ${random.pick(['UID', 'FLAGS', 'BODY[]', 'ENVELOPE'])}`,
    `${uid}SEARCH OR DELETED BODY 3`,
    `${uid}${random.pick(['COPY', 'MOVE'])} ${set} INBOX`,
  ]);
}

test('every session ends with the same messages and flags as the mailbox', async () => {
  const { inbox, login } = await start(20);
  // Each call lets other sessions run before and after it, as a store on disk does.
  for (const name of ['refresh', 'firstRecent', 'storeFlags', 'expunge', 'copy', 'move']) {
    const method = inbox[name].bind(inbox);
    inbox[name] = async (...args) => {
      await new Promise(setImmediate);
      const result = await method(...args);
      await new Promise(setImmediate);
      return result;
    };
  }
  const models = await Promise.all(
    Array.from({ length: 10 }, async (_, n) => {
      const random = new Random(`session ${n}`);
      const model = new Model(await login(`ENABLE ${['NOTHING', 'CONDSTORE', 'QRESYNC'][n % 3]}`));
      await model.run('SELECT INBOX');
      for (let i = 0; i < 120; i++) await model.run(randomCommand(random, model));
      return model;
    }),
  );
  const fresh = new Model(await login());
  await fresh.run('SELECT INBOX');
  const known = ({ messages }) => messages.map(({ uid, flags }) => `${uid} ${flags}`);
  expect((await inbox.refresh()).uidNext).toBeGreaterThan(120);
  for (const model of models) {
    await model.run('NOOP');
    expect(known(model)).toEqual(known(fresh));
  }
}, 240_000);
