import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import fs from 'node:fs';
import { deleteAll, poll } from '../rig/client.js';
import { corpus, tenfold } from '../rig/mail.js';
import { median, reportFigure, sample } from '../rig/report.js';

export default async function ({ ours }) {
  const target = ours.pop3.plain;
  const count = (directory) => fs.readdirSync(directory).filter((name) => /^\d+$/.test(name)).length;

  /** `work` gets a new user whose worker is warm. */
  async function tenTimes(what, settings, work) {
    const run = (messages) => async () => {
      const user = ours.addUser(messages, settings);
      await poll(target, user.name, messages);
      execFileSync('sync');
      return work(user);
    };
    const [small, big] = (await sample({ runs: 3, warm: 0 }, run(corpus), run(tenfold()))).map(median);
    reportFigure(
      `Ten times the messages, ${what} (${Math.round(small)} and ${Math.round(big)} ms)`,
      big / small,
      'times',
      12,
    );
  }

  await tenTimes('DELE of everything with `rmmproc: builtin`', 'rmmproc: builtin', async ({ name, home, messages }) => {
    const ms = await deleteAll(target, name, messages.length);
    assert.equal(count(`${home}/Mail/inbox`), 0);
    return ms;
  });
  await tenTimes(
    'sorting everything with the built-in `pick`',
    'mh-Path: builtin',
    async ({ name, home, messages, write }) => {
      write('Mail/.pick', 'sorted: pick -not -from nobody@example.org');
      const ms = await poll(target, name, []);
      assert.equal(count(`${home}/Mail/sorted`), messages.length);
      return ms;
    },
  );
}
