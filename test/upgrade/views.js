// What a client is told, as plain data. Looking changes no flag.
import { subjectOf } from '../support/rules.js';

/** Each offered message as its subject, UID and size. */
export async function pop3View(site) {
  const client = await site.pop3();
  const [uids, sizes] = [await client.uids(), await client.sizes()];
  const messages = [];
  for (const [index, uid] of uids.entries()) {
    const subject = subjectOf((await client.lines(`TOP ${index + 1} 0`)).join('\n'));
    messages.push({ subject, uid, size: sizes[index] });
  }
  await client.quit();
  return messages;
}

const numberAfter = (name, text) => Number(new RegExp(`\\b${name} (\\d+)`).exec(text)[1]);

const parseFetch = (text) => ({
  subject: subjectOf(text),
  uid: numberAfter('UID', text),
  size: numberAfter('RFC822.SIZE', text),
  date: /INTERNALDATE "(.*?)"/.exec(text)[1],
  flags: /FLAGS \((.*?)\)/
    .exec(text)[1]
    .split(' ')
    .filter((flag) => flag !== '' && flag !== '\\Recent')
    .sort(),
});

/** The HIGHESTMODSEQs stand apart in `modseqs`, since they may rise. */
export async function imapView(site, names) {
  const client = await site.imap();
  const view = {
    listed: (await client.ok('LIST "" * RETURN (SPECIAL-USE)')).sort(),
    subscribed: (await client.ok('LIST (SUBSCRIBED) "" *')).sort(),
    mailboxes: {},
    modseqs: {},
  };
  for (const name of names) {
    const status = (await client.ok(`EXAMINE ${name} (CONDSTORE)`)).join('\n');
    const fetches = await client.ok('UID FETCH 1:* (FLAGS INTERNALDATE RFC822.SIZE BODY.PEEK[HEADER])');
    view.mailboxes[name] = {
      uidValidity: numberAfter('UIDVALIDITY', status),
      uidNext: numberAfter('UIDNEXT', status),
      messages: fetches.map(parseFetch),
    };
    view.modseqs[name] = numberAfter('HIGHESTMODSEQ', status);
  }
  await client.ok('LOGOUT');
  return view;
}
