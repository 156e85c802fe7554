// Two processes run random store operations, each round at the same time as one of nmh's commands. A model says what
// every folder must hold afterwards.
import { fork } from 'node:child_process';
import { createHash } from 'node:crypto';
import { once } from 'node:events';
import path from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import fc from 'fast-check';
import { expect } from 'vitest';
import { Flag } from '../../src/store/message.ts';
import { Home, mbox, message, scratch } from '../support/home.js';
import { ROOT, testWith } from '../support/programs.js';
import { bundle } from './bundle.js';
import { LONG, report, runs, scale } from './scale.js';

const FOLDERS = ['inbox', 'a', 'b'];
const IN_SEQUENCES = Flag.seen | Flag.flagged | Flag.replied;
const digestOf = (text) => createHash('sha256').update(text).digest('hex').slice(0, 32);

const common = {
  folder: fc.constantFrom(...FOLDERS),
  step: fc.integer({ min: 1, max: 2 }),
  picks: fc.array(fc.nat(50), { minLength: 1, maxLength: 3 }),
  delayMs: fc.nat(12),
};
const storeOperation = fc.record({
  ...common,
  type: fc.constantFrom('append', 'copy', 'move', 'move', 'remove', 'flag', 'flag', 'look', 'restart'),
  flags: fc
    .subarray([Flag.seen, Flag.flagged, Flag.replied, Flag.draft])
    .map((bits) => bits.reduce((a, b) => a | b, 0)),
  keywords: fc.constantFrom('', 'work', 'home work'),
  unlink: fc.boolean(),
});
const nmhCommand = fc.record({
  ...common,
  type: fc.constantFrom('inc', 'refile', 'rmm', 'mark', 'anno', 'sortm', 'sortm', 'pack', 'pack'),
});
const rounds = fc.array(fc.tuple(nmhCommand, storeOperation, storeOperation), { minLength: 25, maxLength: 25 });

class Agent {
  constructor(file, home) {
    const { name, uid, gid, directory } = home;
    const account = { name, uid, gid, groups: [gid], home: directory, shell: '/bin/sh', source: 'accounts-file' };
    this.start = () =>
      fork(file, [JSON.stringify(account)], { env: { NODE_PATH: path.join(ROOT, 'node_modules') }, execArgv: [] });
    this.child = this.start();
  }

  async ask(request) {
    this.child.send(request);
    const [{ result, error }] = await once(this.child, 'message');
    if (error) throw new Error(`${request.type}: ${error}`);
    return result;
  }

  restart() {
    this.child.kill('SIGKILL');
    this.child = this.start();
  }
}

class World {
  /** For each folder, by digest: the flags and keywords that the message must have, and its id once that is known. */
  model = new Map(FOLDERS.map((folder) => [folder, new Map()]));
  texts = new Map();
  /** Every id that was ever seen, with the entry of the model that had it. */
  holders = new Map();
  generations = new Map();

  constructor(agentFile) {
    this.home = new Home({ profile: 'Unseen-Sequence: unseen\n' });
    for (const folder of FOLDERS) {
      const texts = Array.from({ length: 6 }, () => this.newText());
      // With gaps, so that there is something to pack.
      for (const [index, text] of texts.entries()) {
        this.home.write(`Mail/${folder}/${2 * index + 2}`, text);
        this.model.get(folder).set(digestOf(text), { flags: Flag.seen, keywords: '' });
      }
      this.home.write(`Mail/${folder}/.mh_sequences`, 'cur: 2\n');
    }
    this.agents = [new Agent(agentFile, this.home), new Agent(agentFile, this.home)];
  }

  newText() {
    const serial = this.texts.size;
    const text = `Date: ${1 + ((serial * 11) % 28)} Jan 2026 10:00:00 +0000\n${message(`number ${serial}`)}`;
    this.texts.set(digestOf(text), text);
    return text;
  }

  /** Messages that nothing else in this round is about, and that `to` lacks. */
  choose({ folder, picks }, to) {
    const free = [...this.model.get(folder).keys()].filter(
      (digest) => !this.busy.has(digest) && !this.model.get(to)?.has(digest),
    );
    const digests =
      free.length <= 2 ? [] : [...new Set(picks.map((pick) => free[pick % free.length]))].slice(0, free.length - 2);
    for (const digest of digests) this.busy.add(digest);
    return digests;
  }

  /** Changes the model, and gives the function that makes the same change for real. */
  plan(operation, agent) {
    const { type, folder, step, picks, flags, keywords } = operation;
    const to = ['copy', 'move', 'refile'].includes(type) ? FOLDERS[(FOLDERS.indexOf(folder) + step) % 3] : undefined;
    const messages = this.model.get(folder);
    const isAdding = type === 'append' || type === 'inc';
    const texts = isAdding ? picks.map(() => this.newText()) : [];
    const digests = isAdding || ['look', 'restart', 'sortm', 'pack'].includes(type) ? [] : this.choose(operation, to);
    const numbers = digests.map((digest) => String(messages.get(digest).number));
    for (const digest of texts.map(digestOf)) {
      messages.set(digest, type === 'inc' ? { flags: 0, keywords: '' } : { flags, keywords });
      this.busy.add(digest);
    }
    for (const digest of digests) {
      const entry = messages.get(digest);
      if (type === 'refile') this.model.get(to).set(digest, { flags: entry.flags & IN_SEQUENCES, keywords: '' });
      else if (to) this.model.get(to).set(digest, { flags: entry.flags, keywords: entry.keywords });
      if (['move', 'refile', 'remove', 'rmm'].includes(type)) messages.delete(digest);
      if (type === 'flag') Object.assign(entry, { flags, keywords });
      if (type === 'mark') entry.flags |= Flag.flagged;
    }
    if (type === 'restart') return () => agent.restart();
    if (agent) return () => agent.ask({ ...operation, to, texts, digests });

    if (type === 'inc') this.home.write('Mail/drop', mbox(...texts));
    const command = {
      inc: ['inc', `+${folder}`, '-silent'],
      sortm: ['sortm', `+${folder}`, ...(step === 1 ? [] : ['-textfield', 'subject', '-limit', '0'])],
      pack: ['folder', `+${folder}`, '-pack'],
      refile: numbers.length > 0 && ['refile', '-src', `+${folder}`, ...numbers, '-retainsequences', `+${to}`],
      rmm: numbers.length > 0 && ['rmm', `+${folder}`, ...numbers],
      mark: numbers.length > 0 && ['mark', `+${folder}`, ...numbers, '-sequence', 'flagged', '-add', '-nozero'],
      anno: numbers.length > 0 && ['anno', `+${folder}`, ...numbers, '-component', 'X-Note', '-text', 'seen to'],
    }[type];
    return async () => {
      const { status, stderr } = command ? await this.home.nmh(command) : { status: 0 };
      // These two give up when a message leaves after they have listed it, as they would beside nmh's own rmm.
      if (status !== 0 && !(/sortm|pack/.test(type) && stderr.includes('No such file'))) throw new Error(stderr);
    };
  }

  async play(round) {
    this.busy = new Set();
    const actions = round.map((operation, index) => this.plan(operation, this.agents[index - 1]));
    await Promise.all(actions.map((action, index) => sleep(round[index].delayMs).then(action)));
  }

  async check() {
    for (const [folder, expected] of this.model) {
      // A look repairs what nmh has overwritten.
      const views = await Promise.all(this.agents.map((agent) => agent.ask({ type: 'look', folder })));
      const bodies = this.home.messages(folder).map((text) => text.replace(/^(X-Note: .*\n)+/, ''));
      expect(bodies.sort(), `the files of +${folder}`).toEqual(
        [...expected.keys()].map((digest) => this.texts.get(digest)).sort(),
      );
      for (const { generation, messages } of views) {
        expect(generation).toBe(this.generations.get(folder) ?? generation);
        this.generations.set(folder, generation);
        expect(messages.map(({ digest }) => digest).sort()).toEqual([...expected.keys()].sort());
        for (const { id, digest, number, flags, keywords } of messages) {
          const entry = expected.get(digest);
          const holder = this.holders.get(`${folder} ${id}`) ?? entry;
          expect(holder, `id ${id} of +${folder} names one message`).toBe(entry);
          expect({ id, flags, keywords }, `+${folder} ${number}`).toEqual({
            id: entry.id ?? id,
            flags: entry.flags,
            keywords: entry.keywords,
          });
          this.holders.set(`${folder} ${id}`, Object.assign(entry, { id, number }));
        }
      }
    }
  }
}

testWith('nmh')(
  'beside nmh and another process, no message is lost, no id names two, and flags stay with their message',
  async () => {
    const outfile = path.join(scratch(), 'agent.cjs');
    await bundle('store-agent.js', outfile);
    const property = fc.asyncProperty(rounds, async (all) => {
      const world = new World(outfile);
      try {
        await world.check();
        for (const round of all) {
          const played = world.play(round).then(() => world.check());
          await played.catch((error) => {
            error.message += `\nafter ${JSON.stringify(round)}`;
            throw error;
          });
        }
      } finally {
        for (const { child } of world.agents) child.kill('SIGKILL');
      }
    });
    // A race does not come again on demand, so the first fault is given as it is, with its round.
    const { failed, errorInstance } = await fc.check(property, { ...runs(2, 40), endOnFailure: true });
    if (failed) throw errorInstance;
    report('The store beside nmh', [{ rounds: scale(2, 40) * 25 }]);
  },
  LONG,
);
