import assert from 'node:assert/strict';
import fs from 'node:fs';
import { deleteAll, poll } from '../rig/client.js';
import { corpus, sizes, tenfold } from '../rig/mail.js';
import { median, reportGrowth, reportTimes, sample, syncDisk } from '../rig/report.js';

export default function ({ ours, earlier }) {
  const count = (directory) => fs.readdirSync(directory).filter((name) => /^\d+$/.test(name)).length;

  /** `work` gets a new user whose worker is warm. */
  async function tenTimes(what, settings, work) {
    const run = (servers, messages) => async () => {
      const user = servers.addUser(messages, { settings });
      await poll(servers.pop3.plain, user.name, messages);
      syncDisk();
      return work(servers.pop3.plain, user);
    };
    const plan = { runs: 3, warm: 0 };
    if (earlier) {
      for (const messages of sizes())
        reportTimes(
          { work: what, count: messages.length },
          await sample(plan, run(ours, messages), run(earlier, messages)),
        );
    } else {
      const [small, big] = (await sample(plan, run(ours, corpus), run(ours, tenfold()))).map(median);
      reportGrowth(what, small, big);
    }
  }

  async function deleting(server, { name, home, messages }) {
    const ms = await deleteAll(server, name, messages.length);
    assert.equal(count(`${home}/Mail/inbox`), 0);
    return ms;
  }

  async function sorting(server, { name, home, messages, write }) {
    write('Mail/.pick', 'sorted: pick -not -from nobody@example.org');
    const ms = await poll(server, name, []);
    assert.equal(count(`${home}/Mail/sorted`), messages.length);
    return ms;
  }

  return {
    'scaling-delete': () => tenTimes('DELE of everything, with `rmmproc: builtin`', 'rmmproc: builtin', deleting),
    'scaling-sort': () => tenTimes('Sorting everything, with the built-in `pick`', 'mh-Path: builtin', sorting),
  };
}
