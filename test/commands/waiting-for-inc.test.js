// nmh's inc truncates whatever it finds under the next number, so nothing is filed while it is at work in a folder.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import fs from 'node:fs';
import { expect, onTestFinished } from 'vitest';
import { lockFile } from '../../src/mh/lock.ts';
import { Home, mbox, message } from '../support/home.js';
import { NMH, programPath, run, testWith } from '../support/programs.js';
import { eventually } from '../support/servers.js';

const NOBODY = 65534;
const [filed, fetched] = ['filed', 'fetched'].map((subject) => message(subject));

/** Starts nmh's inc. It lists +dest, and then waits for the maildrop's lock until the result is called. */
async function startInc(home, inc, wrapper = []) {
  home.mkdir('Mail/dest');
  const [command, ...args] = [...wrapper, inc, '+dest', '-silent'];
  const lock = await lockFile(home.write('Mail/drop', mbox(fetched)), { method: 'fcntl' });
  const child = spawn(command, args, { env: home.env(), cwd: home.directory });
  onTestFinished(() => void child.kill());
  const exit = once(child, 'close');
  await eventually(() => {
    expect(fs.readFileSync(`/proc/${child.pid}/stat`, 'utf8')).toContain('(inc) S');
    expect(fs.readlinkSync(`/proc/${child.pid}/cwd`)).toBe(home.path('Mail/dest'));
  });
  return async () => {
    lock.release();
    expect(await exit).toEqual([0, null]);
  };
}

/** Lets inc finish when the refile has ended, or has looked at the processes more than once. */
async function refileBeside(home, finishInc, wrapper = []) {
  const trace = home.write('trace', '');
  const refile = [process.execPath, programPath('mhctl'), 'refile', '-unlink', '1', '+dest'];
  const watch = ['-o', trace, '-P', '/proc', '-e', 'trace=openat'];
  let result;
  const ended = run('strace', [...watch, ...wrapper, ...refile], { env: home.env() }).then((value) => {
    result = value;
  });
  await eventually(() => expect(result !== undefined || home.read('trace').split('\n').length > 4).toBe(true));
  await finishInc();
  await ended;
  expect([home.messages('dest'), home.messages('inbox'), result.status]).toEqual([[fetched, filed], [], 0]);
}

testWith('nmh', 'strace')("refile waits for nmh's inc", async () => {
  const home = new Home();
  home.fill('inbox', [filed]);
  await refileBeside(home, await startInc(home, `${NMH}/inc`));
});

for (const kind of ['is setgid', 'has a capability']) {
  testWith(
    'nmh',
    'strace',
    'root',
  )(`an inc that ${kind}, and so hides its folder, is waited for`, async () => {
    const home = new Home({ uid: NOBODY, gid: NOBODY });
    home.fill('inbox', [filed]);
    const asNobody = (capability) => [
      ...['setpriv', `--reuid=${NOBODY}`, `--regid=${NOBODY}`, '--clear-groups'],
      ...[`--inh-caps=+${capability}`, `--ambient-caps=+${capability}`],
    ];
    const inc = home.path('inc');
    fs.copyFileSync(`${NMH}/inc`, inc);
    fs.chownSync(inc, 0, 8);
    fs.chmodSync(inc, kind === 'is setgid' ? 0o2755 : 0o755);
    // nobody may be unable to read the installation, so mhctl keeps the one capability for that.
    await refileBeside(home, await startInc(home, inc, asNobody('chown')), asNobody('dac_read_search'));
  });
}
