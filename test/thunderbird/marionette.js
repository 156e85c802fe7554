// Starts a headless Thunderbird on a new profile, and runs functions inside it through Marionette.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import fs from 'node:fs';
import net from 'node:net';
import path from 'node:path';
import { onTestFailed, onTestFinished, vi } from 'vitest';
import { scratch } from '../support/home.js';

const PREFERENCES = {
  'marionette.port': 0,
  // With loopback alone it would take itself for offline.
  'network.manage-offline-status': false,
  'offline.autoDetect': false,
  'mail.provider.suppress_dialog_on_startup': true,
  'mail.shell.checkDefaultClient': false,
  'mailnews.start_page.enabled': false,
  'mail.biff.show_alert': false,
  'mail.biff.play_sound': false,
  'datareporting.policy.dataSubmissionEnabled': false,
  'devtools.console.stdout.chrome': true,
};

/** Each message is its length in bytes, a colon, and JSON. */
async function* messagesFrom(socket) {
  let held = Buffer.alloc(0);
  for await (const chunk of socket) {
    held = Buffer.concat([held, chunk]);
    for (let start = held.indexOf(':') + 1; start > 0; start = held.indexOf(':') + 1) {
      const end = start + Number(held.toString('latin1', 0, start - 1));
      if (held.length < end) break;
      yield JSON.parse(held.toString('utf8', start, end));
      held = held.subarray(end);
    }
  }
}

/** Gives `inside(fn, ...args)`, which runs `fn` with Thunderbird's own rights. `fn` can use nothing around it. */
export async function startThunderbird() {
  const home = scratch();
  const profile = path.join(home, 'profile');
  fs.mkdirSync(profile);
  const lines = Object.entries(PREFERENCES).map(([name, value]) => `user_pref("${name}", ${value});\n`);
  fs.writeFileSync(path.join(profile, 'user.js'), lines.join(''));

  const args = ['--headless', '--marionette', '--remote-allow-system-access', '--no-remote', '--profile', profile];
  const env = { PATH: process.env.PATH, HOME: home, TMPDIR: home, LANG: 'C.UTF-8' };
  const child = spawn('thunderbird', args, { env, detached: true });
  const exited = once(child, 'close');
  let output = '';
  for (const stream of [child.stdout, child.stderr]) {
    stream.on('data', (text) => {
      output += text;
    });
  }
  onTestFailed(() => console.error(output.replace(/^(.*(gtk|glib).*)?\n/gim, '').slice(-6000)));
  onTestFinished(async () => {
    // Its whole process group.
    if (child.exitCode === null) process.kill(-child.pid, 'SIGKILL');
    await exited;
  });

  const readPort = () =>
    Number(fs.readFileSync(path.join(profile, 'MarionetteActivePort'), 'utf8')) || Promise.reject();
  const socket = net.connect(await vi.waitFor(readPort, { timeout: 90_000 }), '127.0.0.1');
  onTestFinished(() => socket.destroy());
  const messages = messagesFrom(socket);
  await messages.next();
  let id = 0;
  async function command(name, parameters) {
    const text = JSON.stringify([0, ++id, name, parameters]);
    socket.write(`${Buffer.byteLength(text)}:${text}`);
    const [, , error, result] = (await messages.next()).value;
    if (error) throw new Error(`${name}: ${error.message}\n${error.stacktrace}`);
    return result;
  }
  await command('WebDriver:NewSession', { timeouts: { script: 60_000 } });
  await command('Marionette:SetContext', { value: 'chrome' });
  return async (fn, ...values) =>
    (await command('WebDriver:ExecuteScript', { script: `return (${fn})(...arguments);`, args: values })).value;
}
