import { download } from '../rig/client.js';
import { corpus, large, once } from '../rig/mail.js';
import { reportTimes, sample } from '../rig/report.js';

const PLAN = { runs: 11, warm: 3 };

export default function ({ ours, earlier, dovecot, floor }) {
  const accounts = (count, messages) =>
    [ours, dovecot].map((server) => ({
      server,
      messages,
      names: Array.from({ length: count }, () => server.addUser(messages).name),
    }));
  const one = once((messages) => accounts(1, messages));
  const fetching = (sides, { via = 'plain', pipelined = true } = {}) =>
    sides.map(
      ({ server, names, messages }) =>
        () =>
          download(server.pop3[via], names, messages, { pipelined }),
    );
  async function compare(work, target, sides, { plan = PLAN, ...how } = {}) {
    const samples = await sample(plan, ...fetching(sides, how));
    reportTimes({ table: 'POP3', work, count: sides[0].messages.length, target }, samples);
  }

  return {
    'download-pipelined': () => compare('Download, pipelined', 0.8, one(corpus)),
    async 'download-floor'() {
      if (earlier) return;
      const fromMemory = () => download(floor, ['any'], corpus, { pipelined: true });
      const samples = await sample(PLAN, fetching(one(corpus))[0], fromMemory);
      reportTimes({ work: 'Download, pipelined', count: corpus.length, peer: 'The floor' }, samples);
    },
    'download-singly': () => compare('Download, one RETR at a time', 1, one(corpus), { pipelined: false }),
    'download-tls': () => compare('Download, pipelined over TLS', 1, one(corpus), { via: 'tls' }),
    'download-large': () => compare('Download of 25 MB', 1, one([large(25)])),
    'download-users': () => compare('Download by 20 users at once', 1, accounts(20, corpus), { plan: { runs: 3 } }),
  };
}
