import { spawn } from 'node:child_process';
import { once } from 'node:events';
import fs from 'node:fs';
import { expect, test } from 'vitest';
import { lockState } from '../../src/mh/state.ts';
import { announce, isUnsettled } from '../../src/store/announce.ts';
import { openFolder } from '../../src/store/index.ts';
import { Home, message } from '../support/home.js';

// The feed looks again only while the folder is unsettled, and may ask in the middle of a session's refresh.
test('a folder with mail that is held back is unsettled at every moment of another refresh', async () => {
  const home = new Home({ profile: 'Unseen-Sequence: unseen\n' });
  home.fill('inbox', [message('old')]);
  const inbox = openFolder(home.profile(), 'inbox');
  await announce(inbox);
  const sorting = await lockState(home.profile(), 'sort');
  home.write('Mail/inbox/2', message('new'));
  expect((await announce(inbox)).snapshot.count).toBe(1);

  const other = announce(inbox);
  for (let step = 0; step < 200; step++) expect(await isUnsettled(inbox), `step ${step}`).toBe(true);
  await other;
  sorting.release();
  expect([(await announce(inbox)).snapshot.count, isUnsettled(inbox)]).toEqual([2, false]);
});

test('mail that looks read waits for a refile, but not for that of another account with the same uid', async () => {
  const [home, other] = [new Home({ profile: 'Unseen-Sequence: unseen\n' }), new Home()];
  home.fill('inbox', [message('old')]);
  const inbox = openFolder(home.profile(), 'inbox');
  await announce(inbox);
  async function countBesideRefile(of, number) {
    fs.symlinkSync('/bin/cat', of.path('refile'));
    const refile = spawn(of.path('refile'), { env: of.env() });
    await once(refile, 'spawn');
    home.write(`Mail/inbox/${number}`, message(`new ${number}`));
    const { snapshot } = await announce(inbox);
    refile.stdin.end();
    await once(refile, 'close');
    return snapshot.count;
  }
  expect(await countBesideRefile(other, 2)).toBe(2);
  expect(await countBesideRefile(home, 3)).toBe(2);
  expect((await announce(inbox)).snapshot.count).toBe(3);
});
