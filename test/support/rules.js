// A home with a rules file, and the rules run on it in this process, as a worker does.
import fs from 'node:fs';
import { expect, onTestFinished, vi } from 'vitest';
import { describeProblem } from '../../src/config/problem.ts';
import { FolderIndex } from '../../src/mh/index/folder-index.ts';
import { markPopped } from '../../src/mh/index/popped.ts';
import { deliver } from '../../src/mh/new-message.ts';
import { ActionLog } from '../../src/rules/actions.ts';
import { Engine } from '../../src/rules/engine.ts';
import { sendWaiting } from '../../src/rules/redirect.ts';
import { readRules } from '../../src/rules/rules-file.ts';
import { createLog } from '../../src/system/log.ts';
import { Home } from './home.js';

export const [MINUTE, DAY] = [60_000, 86_400_000];

/** A message whose other fields are given by name. */
export function mail(subject, fields = {}) {
  const all = { From: 'sender@example.org', To: 'reader@example.org', Subject: subject, ...fields };
  const lines = Object.entries(all).flatMap(([name, value]) => (value === null ? [] : `${name}: ${value}\n`));
  return `${lines.join('')}\nBody of ${subject}.\n`;
}

export const subjectOf = (text) => /^Subject: (.*)$/m.exec(text)?.[1];

/** Resolves once a file that is written now gets a later time than anything that has happened so far. */
export async function nextFileTime(home) {
  const now = performance.timeOrigin + performance.now();
  const stamp = () => fs.statSync(home.write('.clock', 'x')).mtimeMs;
  await vi.waitFor(() => expect(stamp()).toBeGreaterThan(now + 2), { interval: 2 });
}

export class RulesHome extends Home {
  #engine = new Engine();
  #indexes = new Map();
  #ahead = 0;

  constructor(rules, { rc = '', ...options } = {}) {
    super(options);
    this.configure(rc);
    this.setRules(rules);
    const realNow = Date.now;
    const clock = vi.spyOn(Date, 'now').mockImplementation(() => realNow() + this.#ahead);
    onTestFinished(() => {
      clock.mockRestore();
      this.restart();
    });
  }

  configure(rc) {
    this.write('.mhpopdrc', `relay: none\nLocal-Mailbox: Reader <owner@example.org>\n${rc}\n`);
  }

  setRules(text) {
    this.write('Mail/.rules', text);
  }

  /** Moves this process's clock. Files still get the real time. */
  travel(ms) {
    this.#ahead += ms;
  }

  /** Forgets all that is in memory. */
  restart() {
    this.#engine = new Engine();
    for (const index of this.#indexes.values()) index.close();
    this.#indexes.clear();
  }

  #scan = async (directory) => {
    if (!this.#indexes.has(directory)) this.#indexes.set(directory, new FolderIndex(directory, []));
    await this.#indexes.get(directory).refresh();
    return this.#indexes.get(directory).entries;
  };

  /** Gives a line for each action, and one that starts with `!` for each failure. */
  async run() {
    const profile = this.profile();
    const { rules, problems } = readRules(profile);
    expect(rules, problems.map(describeProblem).join('\n')).toBeDefined();
    const lines = [];
    const audience = { done: (text) => lines.push(text), failed: (text) => lines.push(`! ${text}`) };
    const actions = new ActionLog(rules.logfile, audience);
    const log = createLog(() => {});
    await this.#engine.run({ profile, rules, scan: this.#scan, incStarted: undefined, actions, log });
    await sendWaiting(profile, rules, actions);
    return lines;
  }

  /** Delivers new mail to the inbox. */
  async receive(...messages) {
    await nextFileTime(this);
    for (const text of messages) await deliver(this.profile(), this.path('Mail/inbox'), [Buffer.from(text)]);
  }

  /** What QUIT does for messages that a client deleted. */
  async pop(folder, ...numbers) {
    const directory = this.path(`Mail/${folder}`);
    const entries = (await this.#scan(directory)).filter(({ number }) => numbers.includes(number));
    expect(await markPopped(this.profile(), directory, entries)).toEqual([]);
  }

  /** Files a message as refile does, and gives its new number. */
  refile(from, number, to) {
    this.mkdir(`Mail/${to}`);
    const next = (this.numbers(to).at(-1) ?? 0) + 1;
    fs.renameSync(this.path(`Mail/${from}/${number}`), this.path(`Mail/${to}/${next}`));
    return next;
  }

  subjects(folder) {
    return this.messages(folder).map(subjectOf);
  }

  /** The subjects in every folder that has a message. */
  tree() {
    const names = fs.readdirSync(this.path('Mail'), { recursive: true }).filter((name) => /\/\d+$/.test(name));
    const folders = [...new Set(names.map((name) => name.replace(/\/\d+$/, '')))];
    return Object.fromEntries(folders.map((folder) => [folder, this.subjects(folder)]));
  }
}

/** Every file under a directory, with what would show a change to it. */
export function snapshot(directory) {
  const names = fs.readdirSync(directory, { recursive: true }).sort();
  return names.flatMap((name) => {
    const stats = fs.lstatSync(`${directory}/${name}`);
    return stats.isFile() ? `${name} ${stats.ino} ${stats.size} ${stats.mtimeMs}` : name;
  });
}
