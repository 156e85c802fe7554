import { poll } from '../rig/client.js';
import { corpus, distinct, once, sizes, tenfold } from '../rig/mail.js';
import { reportTimes, sample } from '../rig/report.js';

const polling = (server, user, before) => async () => {
  await before?.(user);
  return poll(server.pop3.plain, user.name, user.messages);
};
const report = (work, messages, target, samples) =>
  reportTimes({ table: 'POP3', work, count: messages.length, target }, samples);

export default function ({ ours, earlier, dovecot, floor }) {
  const usersWith = once((messages) => [ours.addUser(messages), dovecot.addUser(messages)]);
  function both(messages, plan, before) {
    const [mine, theirs] = usersWith(messages);
    return sample(plan, polling(ours, mine, before), polling(dovecot, theirs, before));
  }

  return {
    async 'poll-warm'() {
      for (const messages of sizes()) report('Poll', messages, 0.2, await both(messages, { runs: 31, warm: 5 }));
    },

    async 'poll-incproc'() {
      const users = usersWith(corpus).slice(0, earlier ? 2 : 1);
      for (const user of users) {
        user.write('.mhpopdrc', 'incproc: inc\nMailDrop: drop');
        user.write('Mail/drop', '');
      }
      report('Poll, default `incproc`, empty maildrop', corpus, 0, await both(corpus, { runs: 31 }));
      for (const user of users) user.write('.mhpopdrc', '');
    },

    async 'poll-floor'() {
      if (earlier) return;
      const fromMemory = () => poll(floor, 'any', corpus);
      const samples = await sample({ runs: 31, warm: 5 }, polling(ours, usersWith(corpus)[0]), fromMemory);
      reportTimes({ work: 'Poll', count: corpus.length, peer: 'The floor' }, samples);
    },

    async 'poll-new'() {
      for (const messages of sizes()) {
        const samples = await both(messages, { runs: 15 }, (user) => user.deliver([distinct()]));
        report('Poll after one new message', messages, 0.5, samples);
      }
    },

    async 'poll-cold'() {
      const [mine, theirs] = usersWith(tenfold());
      const cold = polling(ours, mine, () => ours.coolDown());
      const peer = polling(dovecot, theirs, () => earlier?.coolDown());
      report('Poll with a cold worker', tenfold(), 1.2, await sample({ runs: 7 }, cold, peer));
    },

    async 'poll-first'() {
      const forget = async (user) => {
        await Promise.all([ours.coolDown(), earlier?.coolDown()]);
        user.dropIndex();
      };
      for (const messages of sizes()) {
        const [mine] = usersWith(messages);
        const bare = dovecot.addUser(messages, { sizesInNames: false });
        const samples = await sample({ runs: 5 }, polling(ours, mine, forget), polling(dovecot, bare, forget));
        report('First login, with no index', messages, 1, samples);
      }
    },
  };
}
