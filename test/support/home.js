// A throwaway home directory with MH folders in it.
import fs from 'node:fs';
import os from 'node:os';
import path from 'node:path';
import { onTestFinished } from 'vitest';
import { defaultConfig } from '../../src/config/config.ts';
import { throwOnErrors } from '../../src/config/problem.ts';
import { loadProfile } from '../../src/config/profile.ts';
import { NMH, run, runOurs } from './programs.js';

/** A directory that goes when the test ends. */
export function scratch() {
  const directory = fs.realpathSync(fs.mkdtempSync(path.join(os.tmpdir(), 'mhpopd-test-')));
  fs.chmodSync(directory, 0o755);
  onTestFinished(() => fs.rmSync(directory, { recursive: true, force: true, maxRetries: 5 }));
  return directory;
}

export const message = (subject, body = `Body of ${subject}.\n`, from = 'sender@example.org') =>
  `From: ${from}\nTo: reader@example.org\nSubject: ${subject}\n\n${body}`;

export const mbox = (...messages) =>
  messages.map((text) => `From sender@example.org Thu Jan  1 00:00:00 2026\n${text}\n`).join('');

/** The text of a sequences file or a context, without the store's witness. */
export const withoutWitness = (text) => text.replace(/^(atr-)?mhpopd[a-z]{5}\d+\b.*\n/gm, '');

/** Whether a name is that of a spare, which each message that we add has for a day. */
export const isSpare = (name) => path.basename(name).startsWith('.mhpopd-spare.');

export class Home {
  /** `profile` is added to a .mh_profile whose MailDrop is Mail/drop, which keeps every inc off the real spool. */
  constructor({
    directory = scratch(),
    profile = '',
    name = 'reader',
    uid = process.getuid(),
    gid = process.getgid(),
  } = {}) {
    Object.assign(this, { directory, name, uid, gid });
    this.mkdir('Mail/inbox');
    this.write('.mh_profile', `Path: Mail\nMailDrop: ${this.path('Mail/drop')}\n${profile}`);
  }

  path(name) {
    return path.resolve(this.directory, name);
  }

  mkdir(name) {
    const directory = this.path(name);
    if (directory !== this.directory) this.mkdir(path.dirname(directory));
    fs.mkdirSync(directory, { recursive: true });
    fs.chownSync(directory, this.uid, this.gid);
  }

  write(name, content, mode = 0o600) {
    const file = this.path(name);
    if (!fs.existsSync(path.dirname(file))) this.mkdir(path.dirname(file));
    fs.writeFileSync(file, content);
    fs.chownSync(file, this.uid, this.gid);
    fs.chmodSync(file, mode);
    return file;
  }

  script(name, body) {
    return this.write(name, `#!/bin/sh\n${body}\n`, 0o755);
  }

  read(name, encoding = 'utf8') {
    return fs.readFileSync(this.path(name), encoding);
  }

  exists(name) {
    return fs.existsSync(this.path(name));
  }

  /** Writes messages 1, 2, ... into a folder. */
  fill(folder, messages) {
    this.mkdir(`Mail/${folder}`);
    for (const [index, content] of messages.entries()) this.write(`Mail/${folder}/${index + 1}`, content);
  }

  numbers(folder) {
    const names = this.exists(`Mail/${folder}`) ? fs.readdirSync(this.path(`Mail/${folder}`)) : [];
    return names
      .filter((name) => /^\d+$/.test(name))
      .map(Number)
      .sort((a, b) => a - b);
  }

  /** What is in a folder's directory, but for the spares. */
  names(folder) {
    return fs
      .readdirSync(this.path(`Mail/${folder}`))
      .filter((name) => !isSpare(name))
      .sort();
  }

  /** The user's sequences, as the folder's file has them. */
  sequences(folder, file = '.mh_sequences') {
    return withoutWitness(this.read(`Mail/${folder}/${file}`));
  }

  messages(folder, encoding = 'utf8') {
    return this.numbers(folder).map((number) => this.read(`Mail/${folder}/${number}`, encoding));
  }

  /** The Profile that the source modules take. */
  profile() {
    const { name, uid, gid, directory: home } = this;
    const account = { name, uid, gid, groups: [gid], home, shell: '/bin/sh', source: 'accounts-file' };
    const { profile, problems } = loadProfile(account, defaultConfig());
    throwOnErrors(problems);
    return profile;
  }

  /** An environment in which no program finds the real home or the machine's /etc/mhpopdrc. */
  env(extra = {}) {
    if (!this.exists('.server-rc')) this.write('.server-rc', '');
    return {
      PATH: process.env.PATH,
      HOME: this.directory,
      LANG: 'C.UTF-8',
      MHPOPDRC: this.path('.server-rc'),
      ...extra,
    };
  }

  mhctl(args, { env, ...options } = {}) {
    return runOurs('mhctl', args, { cwd: this.directory, env: this.env(env), ...options });
  }

  nmh([command, ...args], { env, ...options } = {}) {
    const { uid, gid } = this;
    return run(path.resolve(NMH, command), args, { cwd: this.directory, env: this.env(env), uid, gid, ...options });
  }
}
