// Starts Thunderbird on a new profile, and runs functions inside it through Marionette.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import fs from 'node:fs';
import net from 'node:net';
import os from 'node:os';
import path from 'node:path';
import { expect, onTestFailed, onTestFinished, vi } from 'vitest';
import { scratch } from '../support/home.js';
import * as gestures from './gestures.js';

const PREFERENCES = {
  'marionette.port': 0,
  // With loopback alone it would take itself for offline.
  'network.manage-offline-status': false,
  'offline.autoDetect': false,
  // Every host name leads to loopback, and it does not ask Mozilla's database of providers.
  'network.dns.forceResolve': '127.0.0.1',
  'mailnews.auto_config_url': '',
  'mail.shell.checkDefaultClient': false,
  'mailnews.start_page.enabled': false,
  'mail.biff.show_alert': false,
  'mail.biff.play_sound': false,
  'datareporting.policy.dataSubmissionEnabled': false,
  'devtools.console.stdout.chrome': true,
};

/** Vitest rewrites an imported `name` as `(0,__vite_ssr_import_0__.name)`. Inside Thunderbird it is plain `name`. */
const sourceOf = (fn) => String(fn).replace(/\(0, ?__vite_ssr_import_\d+__\.(\w+)\)/g, '$1');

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

/** For a test that makes its account by script. Without it Thunderbird greets a new user with its account dialogue. */
export const NO_WELCOME = { 'mail.provider.suppress_dialog_on_startup': true };

export function expectLoopbackOnly() {
  expect(Object.keys(os.networkInterfaces()), 'run it by npm run test:thunderbird').toEqual(['lo']);
}

/**
 * Gives `inside(fn, ...args)`, which runs `fn` in the main window with Thunderbird's own rights. `fn` can use nothing
 * around it but the functions of gestures.js. Thunderbird is headless unless it is given an X `display`.
 */
export async function startThunderbird({ preferences = {}, display } = {}) {
  expectLoopbackOnly();
  const home = scratch();
  const profile = path.join(home, 'profile');
  fs.mkdirSync(profile);
  const lines = Object.entries({ ...PREFERENCES, ...preferences }).map(
    ([name, value]) => `user_pref("${name}", ${JSON.stringify(value)});\n`,
  );
  fs.writeFileSync(path.join(profile, 'user.js'), lines.join(''));

  const args = ['--marionette', '--remote-allow-system-access', '--no-remote', '--profile', profile];
  const env = { PATH: process.env.PATH, HOME: home, TMPDIR: home, LANG: 'C.UTF-8' };
  if (display) env.DISPLAY = display;
  else args.push('--headless');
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
  await command('WebDriver:NewSession', { timeouts: { script: 240_000 }, unhandledPromptBehavior: 'ignore' });
  await command('Marionette:SetContext', { value: 'chrome' });
  return async (fn, ...values) => {
    const script = `${Object.values(gestures).join('\n')}\nreturn (${sourceOf(fn)})(...arguments);`;
    return (await command('WebDriver:ExecuteScript', { script, args: values })).value;
  };
}
