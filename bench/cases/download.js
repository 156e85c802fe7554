import { download } from '../rig/client.js';
import { corpus, large } from '../rig/mail.js';
import { reportTimes, sample } from '../rig/report.js';

export default async function ({ ours, dovecot, floor }) {
  const accounts = (count, messages) =>
    [ours, dovecot].map((server) => ({
      server,
      messages,
      names: Array.from({ length: count }, () => server.addUser(messages).name),
    }));
  const fetching = (sides, { via = 'plain', pipelined = true } = {}) =>
    sides.map(
      ({ server, names, messages }) =>
        () =>
          download(server.pop3[via], names, messages, { pipelined }),
    );
  const options = { runs: 15, warm: 3 };

  const one = accounts(1, corpus);
  reportTimes('Download 6,046 messages, pipelined', 'Dovecot', 0.8, await sample(options, ...fetching(one)));
  const fromMemory = () => download(floor, ['any'], corpus, { pipelined: true });
  reportTimes('The same', 'The floor', 0, await sample(options, fetching(one)[0], fromMemory));
  reportTimes(
    'The same, one RETR at a time',
    'Dovecot',
    1,
    await sample(options, ...fetching(one, { pipelined: false })),
  );
  reportTimes('The same, pipelined over TLS', 'Dovecot', 1, await sample(options, ...fetching(one, { via: 'tls' })));
  reportTimes(
    'Download one message of 25 MB',
    'Dovecot',
    1,
    await sample(options, ...fetching(accounts(1, [large(25)]))),
  );
  reportTimes(
    '20 users download 6,046 messages each, at once',
    'Dovecot',
    1,
    await sample({ runs: 5, warm: 2 }, ...fetching(accounts(20, corpus))),
  );
}
