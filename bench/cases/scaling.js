import assert from 'node:assert/strict';
import fs from 'node:fs';
import { deleteAll, poll } from '../rig/client.js';
import { corpus, tenfold } from '../rig/mail.js';
import { median, reportGrowth, sample, syncDisk } from '../rig/report.js';

export default function ({ ours }) {
  const count = (directory) => fs.readdirSync(directory).filter((name) => /^\d+$/.test(name)).length;

  /** `work` gets a new user whose worker is warm. */
  async function tenTimes(what, settings, work) {
    const run = (messages) => async () => {
      const user = ours.addUser(messages, { settings });
      await poll(ours.pop3.plain, user.name, messages);
      syncDisk();
      return work(user);
    };
    const [small, big] = (await sample({ runs: 3, warm: 0 }, run(corpus), run(tenfold()))).map(median);
    reportGrowth(what, small, big);
  }

  async function deleting({ name, home, messages }) {
    const ms = await deleteAll(ours.pop3.plain, name, messages.length);
    assert.equal(count(`${home}/Mail/inbox`), 0);
    return ms;
  }

  async function sorting({ name, home, messages, write }) {
    write('Mail/.pick', 'sorted: pick -not -from nobody@example.org');
    const ms = await poll(ours.pop3.plain, name, []);
    assert.equal(count(`${home}/Mail/sorted`), messages.length);
    return ms;
  }

  return {
    'scaling-delete': () => tenTimes('DELE of everything, with `rmmproc: builtin`', 'rmmproc: builtin', deleting),
    'scaling-sort': () => tenTimes('Sorting everything, with the built-in `pick`', 'mh-Path: builtin', sorting),
  };
}
