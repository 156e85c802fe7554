import assert from 'node:assert/strict';
import fs from 'node:fs';
import { submit } from '../rig/client.js';
import { corpus } from '../rig/mail.js';
import { startPostfix } from '../rig/postfix.js';
import { reportTimes, sample } from '../rig/report.js';

const bodyOf = (bytes) => bytes.toString('latin1', bytes.indexOf('\n\n')).replaceAll('\r\n', '\n');

async function compareSubmissions({ ours, earlier, directory }) {
  const messages = corpus.filter((_, index) => index % 3 === 0).slice(0, 2000);
  const bodies = messages.map(bodyOf).sort();
  function submittingTo(servers) {
    const { name, home } = servers.addUser([]);
    return async () => {
      const ms = await submit(servers.smtp.plain, name, messages, 10);
      const drafts = `${home}/Mail/drafts`;
      const numbers = fs.readdirSync(drafts).filter((name) => /^\d+$/.test(name));
      const stored = numbers.map((file) => bodyOf(fs.readFileSync(`${drafts}/${file}`)));
      assert.ok(stored.sort().join() === bodies.join(), 'the drafts are wrong');
      fs.rmSync(drafts, { recursive: true });
      return ms;
    };
  }
  const postfix = earlier ? undefined : await startPostfix(`${directory}/postfix`);
  async function toPostfix() {
    const before = postfix.countHeld();
    const ms = await submit(postfix.smtp, undefined, messages, 10);
    assert.equal(postfix.countHeld() - before, messages.length);
    return ms;
  }
  try {
    reportTimes(
      { work: 'Submissions, synced', count: messages.length, peer: 'Postfix', target: 1 },
      await sample({ runs: 5 }, submittingTo(ours), earlier ? submittingTo(earlier) : toPostfix),
    );
  } finally {
    await postfix?.stop();
  }
}

export default (rig) => ({ submit: () => compareSubmissions(rig) });
