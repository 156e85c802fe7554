import { poll } from '../rig/client.js';
import { corpus, distinct, tenfold } from '../rig/mail.js';
import { reportTimes, sample } from '../rig/report.js';

export default async function ({ ours, dovecot, floor }) {
  const polling = (server, user, before) => async () => {
    await before?.(user);
    return poll(server.pop3.plain, user.name, user.messages);
  };

  for (const messages of [corpus, tenfold()]) {
    const count = `${messages.length.toLocaleString('en')} messages`;
    const [mine, theirs] = [ours.addUser(messages), dovecot.addUser(messages)];
    const both = (options, before) => sample(options, polling(ours, mine, before), polling(dovecot, theirs, before));
    reportTimes(`Poll, worker warm, ${count}`, 'Dovecot', 0.25, await both({ runs: 31, warm: 5 }));

    if (messages === corpus) {
      mine.write('.mhpopdrc', 'incproc: inc\nMailDrop: drop');
      mine.write('Mail/drop', '');
      reportTimes(
        `Poll with the default \`incproc\` and an empty maildrop, ${count}`,
        'Dovecot',
        0,
        await both({ runs: 31 }),
      );
      mine.write('.mhpopdrc', '');
      const fromMemory = () => poll(floor, 'any', corpus);
      reportTimes(
        `Poll, ${count}`,
        'The floor',
        0,
        await sample({ runs: 31, warm: 5 }, polling(ours, mine), fromMemory),
      );
    }
    reportTimes(
      `Poll after one new message, ${count}`,
      'Dovecot',
      0.5,
      await both({ runs: 21 }, (user) => user.deliver([distinct()])),
    );
    if (messages !== corpus) {
      const cold = await sample(
        { runs: 9 },
        polling(ours, mine, () => ours.coolDown()),
        polling(dovecot, theirs),
      );
      reportTimes(`Poll with a cold worker and the index on disk, ${count}`, 'Dovecot', 1.5, cold);
    }

    const bare = dovecot.addUser(messages, { sizesInNames: false });
    const forget = async (user) => {
      await ours.coolDown();
      user.dropIndex();
    };
    const first = await sample({ runs: 7 }, polling(ours, mine, forget), polling(dovecot, bare, forget));
    reportTimes(`First login with no index, ${count}`, 'Dovecot, no sizes in names', 1.5, first);
  }
}
