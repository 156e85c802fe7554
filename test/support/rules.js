// A home with a rules file, and the rules run on it in this process, as a worker does.
import fs from 'node:fs';
import { expect, onTestFinished, vi } from 'vitest';
import { describeProblem } from '../../src/config/problem.ts';
import { ActionLog } from '../../src/rules/actions.ts';
import { applyRuleSet } from '../../src/rules/engine.ts';
import { sendWaiting } from '../../src/rules/redirect.ts';
import { readRules } from '../../src/rules/rules-file.ts';
import { Flag, UserMail } from '../../src/store/index.ts';
import { createLog } from '../../src/system/log.ts';
import { Home } from './home.js';
import { deliverText, openFolder } from './store.js';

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
  #mail = new UserMail();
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
    this.#mail.close();
    this.#mail = new UserMail();
  }

  /** A folder as the rules of this process have it open. */
  folder(name) {
    return this.#store().folder(name);
  }

  #store() {
    return this.#mail.storeFor(
      this.profile(),
      createLog(() => {}),
    );
  }

  /** Gives a line for each action, and one that starts with `!` for each failure. */
  async run() {
    const store = this.#store();
    const { rules, problems } = readRules(store.profile, this.path('Mail/.rules'));
    expect(rules, problems.map(describeProblem).join('\n')).toBeDefined();
    const lines = [];
    const audience = { done: (text) => lines.push(text), failed: (text) => lines.push(`! ${text}`) };
    const actions = new ActionLog(rules.logfile, audience);
    await applyRuleSet({ store, rules, actions, waitMs: 2000 });
    await sendWaiting(store, rules, actions);
    return lines;
  }

  /** Delivers new mail to the inbox, as another process does. */
  async receive(...messages) {
    await nextFileTime(this);
    const inbox = openFolder(this);
    for (const text of messages) await deliverText(inbox, text);
  }

  /** What QUIT does for messages that a client deleted. */
  async pop(folder, ...numbers) {
    const messages = [...(await this.folder(folder).refresh())].filter(({ number }) => numbers.includes(number));
    const marks = Flag.seen | Flag.inPopped | Flag.popDeleted;
    const asDeleted = ({ flags, keywords }) => ({ flags: flags | marks, keywords });
    await this.folder(folder).setFlags(messages, asDeleted, { makeCurrent: true });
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
    const all = folders.map((folder) => [folder, this.subjects(folder)]);
    return Object.fromEntries(all.filter(([, subjects]) => subjects.length > 0));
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
