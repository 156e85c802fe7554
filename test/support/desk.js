// The user at their desk: real nmh commands, which can be stopped part of the way or left at a prompt.
import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import fs from 'node:fs';
import path from 'node:path';
import { spawn as spawnOnTerminal } from 'node-pty';
import { expect, onTestFinished } from 'vitest';
import { scratch } from './home.js';
import { NMH } from './programs.js';
import { eventually } from './servers.js';

/** nmh needs a user that the system knows. */
export const NOBODY = { uid: 65534, gid: 65534 };
/** The group of a setgid inc. */
const MAIL_GID = 8;

/** Options for `site.start`: its /proc shows no process of another group, as with `hidepid=2`. It needs root. */
export const BLIND = {
  wrapper: ['unshare', '-m', 'sh', '-c', 'mount -t proc -o hidepid=2 proc /proc && exec "$@"', 'sh'],
};

export class Desk {
  #tools = scratch();
  #running = new Set();

  /** With `hasOtherGroup` its commands run as setgid ones do, and a server that was started with BLIND cannot see them. */
  constructor(home, { hasOtherGroup = false } = {}) {
    this.home = home;
    this.ids = { uid: home.uid, gid: hasOtherGroup ? MAIL_GID : home.gid };
    const source = path.join(import.meta.dirname, 'stop.c');
    execFileSync('gcc', ['-shared', '-fPIC', '-w', '-o', `${this.#tools}/stop.so`, source]);
    onTestFinished(() => {
      for (const child of this.#running) child.kill('SIGKILL');
    });
  }

  #file(command, link) {
    const file = command === 'rcvstore' ? '/usr/lib/mh/rcvstore' : path.join(NMH, command);
    if (!link) return file;
    if (!fs.existsSync(`${this.#tools}/${link}`)) fs.symlinkSync(file, `${this.#tools}/${link}`);
    return `${this.#tools}/${link}`;
  }

  /**
   * Starts a command line, by way of a symbolic link if `link` names one. With `stopAfter`, which is as in stop.c, it
   * resolves once the command has stopped or ended. `finish` lets it go on, and gives its status and output.
   */
  async start(line, { link, stopAfter, input } = {}) {
    const [command, ...args] = line.split(' ');
    const stop = stopAfter ? { LD_PRELOAD: `${this.#tools}/stop.so`, STOP_AFTER: String(stopAfter) } : {};
    const options = { ...this.ids, cwd: this.home.directory, env: this.home.env(stop), stdio: Array(4).fill('pipe') };
    const child = spawn(this.#file(command, link), args, options);
    this.#running.add(child);
    let output = '';
    for (const stream of [child.stdout, child.stderr]) {
      stream.on('data', (text) => {
        output += text;
      });
    }
    child.stdin.on('error', () => {}).end(input);
    const ended = once(child, 'close').then(([status]) => this.#running.delete(child) && { status, output });
    const isStopped =
      Boolean(stopAfter) && (await Promise.race([once(child.stdio[3], 'data').then(Boolean), ended.then(() => false)]));
    if (isStopped) await eventually(() => expect(fs.readFileSync(`/proc/${child.pid}/stat`, 'utf8')).toMatch(/\) T /));
    const finish = () => {
      child.kill('SIGCONT');
      return ended;
    };
    return { isStopped, finish };
  }

  /** As `start`, for a command that must stop. The result lets it go on, and requires that it succeeds. */
  async stop(line, stopAfter, options) {
    const { isStopped, finish } = await this.start(line, { ...options, stopAfter });
    expect(isStopped, `${line} has stopped`).toBe(true);
    return async () => expect(await finish()).toMatchObject({ status: 0 });
  }

  /** Runs a command that must succeed, and gives what it printed. */
  async run(line, options) {
    const { status, output } = await (await this.start(line, options)).finish();
    expect(status, `${line}: ${output}`).toBe(0);
    return output;
  }

  /** Resolves when the command asks whether to create a folder. `finish` says no. */
  async leaveAtPrompt(line, { link } = {}) {
    const [command, ...args] = line.split(' ');
    const terminal = spawnOnTerminal(this.#file(command, link), args, {
      ...this.ids,
      cwd: this.home.directory,
      env: this.home.env(),
    });
    this.#running.add(terminal);
    let output = '';
    const ended = new Promise((resolve) =>
      terminal.onExit(({ exitCode }) => resolve(this.#running.delete(terminal) && { status: exitCode, output })),
    );
    await new Promise((resolve, reject) => {
      terminal.onData((text) => {
        output += text;
        if (output.includes('Create folder')) resolve();
      });
      ended.then(() => reject(new Error(`${line} did not ask: ${output}`)));
    });
    return { isStopped: true, finish: () => terminal.write('no\n') ?? ended };
  }
}
