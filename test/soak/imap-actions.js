// An IMAP client's commands on INBOX, recorded in a ledger. Each resolves with whether the server answered.
import { crlf } from '../support/clients.js';
import { literal } from '../support/imap-client.js';

async function send(client, command, acknowledge) {
  const responses = await client.send(command);
  if (!responses.at(-1)?.startsWith('a ')) return false;
  if (!responses.at(-1).startsWith('a OK')) throw new Error(`${command.slice(0, 100)}: ${client.last}`);
  acknowledge(responses.join('\n'));
  return true;
}

/** Each of `mail` has a `text` and `flags`. */
export function append(client, ledger, mail) {
  const messages = mail.map(({ text, flags }) => `(${flags.join(' ')}) ${literal(crlf(text))}`);
  return send(client, `APPEND INBOX ${messages.join(' ')}`, ledger.noteAppend('INBOX', mail));
}

export const move = (client, ledger, uids) =>
  send(client, `UID MOVE ${uids} other`, ledger.noteMove('INBOX', uids, 'other'));

export const store = (client, ledger, uids, flags, mailbox = 'INBOX') =>
  send(client, `UID STORE ${uids} FLAGS.SILENT (${flags.join(' ')})`, ledger.noteStore(mailbox, uids, flags));

export const expunge = (client, ledger, mailbox = 'INBOX') => send(client, 'EXPUNGE', ledger.noteExpunge(mailbox));
