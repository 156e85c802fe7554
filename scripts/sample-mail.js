// The mail of the sandbox account: a few folders, with some messages unread, flagged or answered.
const HOUR_MS = 3600_000;

/** Each folder's messages, oldest first. `in` names the sequences that a message is in. */
const FOLDERS = {
  inbox: [
    {
      from: 'mhpopd <postmaster@example.org>',
      subject: 'Welcome',
      body: 'This message is the file Mail/inbox/1 in the sandbox.',
      in: ['cur'],
    },
    {
      from: 'Help Desk <help@example.org>',
      subject: 'What deleting does',
      body: 'POP3 hides a deleted message, and its file stays unless rmmproc is set.\nIMAP removes it as rmm would.',
      in: ['replied'],
    },
    {
      from: 'Town Library <loans@example.org>',
      subject: 'Two books are due on Friday',
      body: 'This message is in the sequence "flagged". Take the flag off in your client, and it leaves the sequence.',
      in: ['flagged'],
    },
    {
      from: 'Allotment Society <garden@example.org>',
      subject: 'Seed swap this Saturday',
      body: 'This message is in the sequence "unseen" until you read it, in your client or with show.',
      in: ['unseen'],
    },
  ],
  archive: [{ from: 'Rail Tickets <tickets@example.org>', subject: 'Your booking', body: 'Coach C, seat 41.', in: [] }],
  'lists/mh': [
    { from: 'MH list <mh@example.org>', subject: 'Packing a folder', body: 'Try folder -pack here.', in: [] },
    {
      from: 'MH list <mh@example.org>',
      subject: 'Re: Packing a folder',
      body: 'The numbers change, and your client fetches nothing again.',
      in: ['unseen'],
    },
  ],
  outbox: [
    {
      from: 'demo@example.org',
      to: 'help@example.org',
      subject: 'Re: What deleting does',
      body: 'A copy of each message that you send is filed here.',
      in: [],
    },
  ],
  drafts: [],
};

const WAITING = {
  from: 'Night Backup <backup@example.org>',
  subject: 'New mail',
  body: 'Your first login brought this in from the maildrop.',
};

function format({ from, to = 'demo@example.org', subject, body }, id, hoursAgo) {
  const date = new Date(Date.now() - hoursAgo * HOUR_MS).toUTCString().replace('GMT', '+0000');
  return `From: ${from}\nTo: ${to}\nSubject: ${subject}\nDate: ${date}\nMessage-ID: <${id}@example.org>\n\n${body}\n`;
}

function formatSequences(messages) {
  const names = new Set(messages.flatMap((message) => message.in));
  const numbersIn = (name) => messages.flatMap((message, index) => (message.in.includes(name) ? [index + 1] : []));
  return [...names].map((name) => `${name}: ${numbersIn(name).join(' ')}\n`).join('');
}

/** Yields each file's path inside the MH directory, and its content. */
export function* sampleMail() {
  for (const [folder, messages] of Object.entries(FOLDERS)) {
    for (const [index, message] of messages.entries()) {
      const file = `${folder}/${index + 1}`;
      yield [file, format(message, file.replaceAll('/', '.'), (messages.length - index) * 7)];
    }
    yield [`${folder}/.mh_sequences`, formatSequences(messages)];
  }
  yield ['maildrop', `From backup@example.org Thu Jan  1 00:00:00 2026\n${format(WAITING, 'maildrop', 0)}\n`];
}
