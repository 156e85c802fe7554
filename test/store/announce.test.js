import { spawn } from 'node:child_process';
import { once } from 'node:events';
import fs from 'node:fs';
import { expect, onTestFinished, test } from 'vitest';
import { lockState } from '../../src/mh/state.ts';
import { Home, message } from '../support/home.js';
import { openFolder } from '../support/store.js';

async function announced() {
  const home = new Home({ profile: 'Unseen-Sequence: unseen\n' });
  home.fill('inbox', [message('old')]);
  const inbox = openFolder(home);
  await inbox.announce();
  return { home, inbox, count: async () => (await inbox.announce()).snapshot.count };
}

test('mail that was held back for the sorting is pushed afterwards, though no event says so', async () => {
  const { home, inbox, count } = await announced();
  const sorting = await lockState(home.profile(), 'sort');
  home.write('Mail/inbox/2', message('new'));
  let wakes = 0;
  const pushed = new Promise((resolve) => {
    const wake = async () => {
      if ((await count()) === 2) resolve(wakes);
      else if (++wakes === 3) sorting.release();
    };
    onTestFinished(inbox.subscribe(wake));
  });
  expect(await pushed).toBeGreaterThanOrEqual(3);
});

test('mail that looks read waits for an rcvstore in its folder, and for no other', async () => {
  const { home, count } = await announced();
  home.mkdir('Mail/other');
  fs.symlinkSync('/bin/cat', home.path('rcvstore'));
  async function countBeside(folder, number) {
    const rcvstore = spawn(home.path('rcvstore'), { cwd: home.path(`Mail/${folder}`) });
    await once(rcvstore, 'spawn');
    home.write(`Mail/inbox/${number}`, message(`new ${number}`));
    const seen = await count();
    rcvstore.stdin.end();
    await once(rcvstore, 'close');
    return seen;
  }
  expect([await countBeside('other', 2), await countBeside('inbox', 3), await count()]).toEqual([2, 2, 3]);
});
