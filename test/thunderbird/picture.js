// `npm run picture` makes docs/picture.png: Thunderbird on the folders of `npm start`, beside nmh in a terminal.
// It needs Debian's thunderbird, nmh, xvfb, xterm, fonts-dejavu-core and netpbm.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import fs from 'node:fs';
import path from 'node:path';
import { expect, onTestFinished, test, vi } from 'vitest';
import { scratch } from '../support/home.js';
import { NMH, ROOT, run } from '../support/programs.js';
import * as mail from './mail-actions.js';
import { expectLoopbackOnly, startThunderbird } from './marionette.js';
import * as setUp from './set-up-actions.js';

const HEIGHT = 500;
const THUNDERBIRD_WIDTH = 720;
const TERMINAL_WIDTH = 560;
const TERMINAL_COLUMNS = 66;
const COMMANDS = [`scan +inbox -width ${TERMINAL_COLUMNS}`, 'mark -list', 'folders -recurse -fast'];
const PATIENCE = { timeout: 90_000, interval: 500 };

/** Starts a program until the picture is made. With `ready`, it gives the output once that matches. */
function start(command, args, { ready, env }) {
  const child = spawn(command, args, { env, stdio: ['ignore', 'pipe', 'ignore'] });
  const exited = once(child, 'close');
  onTestFinished(async () => {
    child.kill();
    await exited;
  });
  let output = '';
  child.stdout.on('data', (text) => {
    output += text;
  });
  return ready && vi.waitUntil(() => ready.test(output) && output, PATIENCE);
}

/** Runs inside Thunderbird: the list of messages as a table above the message, and none of the notices of a first run. */
function arrangeWindow(width, height) {
  window.moveTo(0, 0);
  window.resizeTo(width, height);
  document.getElementById('collapseButton').click();
  for (const bar of document.querySelectorAll('#messenger-notification-bottom, #status-bar'))
    bar.style.display = 'none';
  const pane = document.getElementById('tabmail').currentAbout3Pane;
  pane.folderPaneSplitter.width = 205;
  pane.messagePaneSplitter.height = 190;
  for (const row of pane.folderTree.querySelectorAll('li.collapsed')) pane.folderTree.expandRow(row);
}

/** Runs inside Thunderbird: the columns and the order of scan. */
function arrangeList() {
  const { threadPane, sortController } = document.getElementById('tabmail').currentAbout3Pane;
  const shown = ['flaggedCol', 'subjectCol', 'correspondentCol'];
  for (const column of threadPane.columns) column.hidden = !shown.includes(column.id);
  threadPane.persistColumnStates();
  threadPane.updateColumns();
  sortController.sortAscending();
}

async function showThunderbird(banner, display) {
  const printed = (name) => new RegExp(`${name} +(?:\\S+ port )?(\\S+)`).exec(banner.slice(banner.indexOf('\n\n')))[1];
  const server = (name) => ({
    protocol: name,
    host: '127.0.0.1',
    port: printed(name),
    security: 'None',
    authentication: 'normal password',
  });
  const preferences = {
    'mail.pane_config.dynamic': 0,
    'mail.threadpane.listview': 1,
    'mail.uifontsize': 13,
    'mail.rights.version': 1,
  };
  const inside = await startThunderbird({ display, preferences });
  await inside(setUp.giveAddress, printed('Address'));
  await inside(setUp.enterSettings, { user: printed('User'), incoming: server('IMAP'), outgoing: server('SMTP') });
  await inside(setUp.givePassword, printed('Password'));
  await inside(setUp.finishSetUp);
  await inside(mail.openFolder, 'lists/mh');
  await inside(mail.openFolder, 'INBOX');
  await vi.waitFor(async () => expect(await inside(mail.listMessages)).toContain('New mail (unseen)'), PATIENCE);
  await inside(arrangeWindow, THUNDERBIRD_WIDTH, HEIGHT);
  await inside(mail.openFolder, 'INBOX');
  await inside(arrangeList);
  await inside(mail.readMessage, 'Two books are due on Friday');
}

async function showTerminal(home, display) {
  const done = path.join(scratch(), 'done');
  // With the terminal as its input, nmh would first show its welcome and wait for a key.
  const typed = (line) => `printf '\\033[1;32m$ %s\\033[0m\\n' '${line}'; ${line} < /dev/null; echo`;
  const script = [...COMMANDS.map(typed), `: > ${done}`, 'read _'].join('\n');
  const look = ['-fa', 'DejaVu Sans Mono', '-fs', '10', '-bg', '#1e1e2e', '-fg', '#e8e8f0', '-b', '14', '-bw', '0'];
  const place = ['-geometry', `${TERMINAL_COLUMNS + 1}x40+${THUNDERBIRD_WIDTH}+0`];
  const env = { PATH: `${NMH}:${process.env.PATH}`, HOME: home, DISPLAY: display, LANG: 'C.UTF-8' };
  start('xterm', [...look, ...place, '-e', 'sh', '-c', script], { env });
  await vi.waitUntil(() => fs.existsSync(done), PATIENCE);
}

test('the picture', async () => {
  expectLoopbackOnly();
  const screen = path.join(scratch(), 'Xvfb_screen0');
  const size = `${THUNDERBIRD_WIDTH + TERMINAL_WIDTH}x${HEIGHT}x24`;
  const xvfb = ['-displayfd', '1', '-screen', '0', size, '-dpi', '96', '-nocursor', '-fbdir', path.dirname(screen)];
  const display = `:${Number(await start('Xvfb', xvfb, { ready: /\d\n/ }))}`;
  const banner = await start(process.execPath, [path.join(ROOT, 'scripts/sandbox.js')], { ready: /Folders .*\n/ });
  await showThunderbird(banner, display);
  await showTerminal(/Folders +(\S+)\/Mail/.exec(banner)[1], display);

  // Both have finished drawing when the screen stays the same for a while.
  let before = Buffer.alloc(0);
  const isStill = () => {
    const previous = before;
    before = fs.readFileSync(screen);
    return before.equals(previous);
  };
  await vi.waitUntil(isStill, { ...PATIENCE, interval: 3000 });
  const png = await run('sh', ['-c', 'xwdtopnm | pamdepth 255 | pnmquant -nofloyd 256 | pnmtopng -compression 9'], {
    input: before,
  });
  expect(png.status, png.stderr).toBe(0);
  fs.writeFileSync(path.join(ROOT, 'docs/picture.png'), png.bytes);
});
