// The IMAP audit must be able to fail: each fault is planted, and has to be reported as what it is.
import fs from 'node:fs';
import { expect, test } from 'vitest';
import { Site } from '../support/servers.js';
import { append, expunge, move, store } from './imap-actions.js';
import { ImapLedger, NO_FAULTS, viewAccount } from './imap-ledger.js';
import { Random } from './random.js';

/** An account whose inbox has eight flagged messages. Their files, UIDs and ids are all 1 to 8. */
async function accountWithMail() {
  const site = new Site({ profile: 'Unseen-Sequence: unseen\n', rc: 'incproc:' });
  site.home.mkdir('Mail/other');
  const ledger = new ImapLedger(new Random('planted'));
  const client = await site.imap();
  const view = () => viewAccount(client, site.home);
  const mail = Array.from({ length: 8 }, () => ({ text: ledger.mint(), flags: ['\\Flagged'] }));
  ledger.auditView(await view());
  await append(client, ledger, mail);
  ledger.auditView(await view());
  expect(ledger.faults).toEqual(NO_FAULTS);
  return { site, ledger, client, view, texts: mail.map(({ text }) => text) };
}

test('the audit catches a lost APPEND, a cut message, and a STORE, MOVE and EXPUNGE that did not hold', async () => {
  const { site, ledger, client, view, texts } = await accountWithMail();
  const file = (name) => site.home.path(`Mail/${name}`);
  await store(client, ledger, [3], ['\\Seen']);
  await move(client, ledger, [4]);
  await store(client, ledger, [5], ['\\Deleted']);
  await expunge(client, ledger);

  fs.rmSync(file('inbox/1'));
  site.home.write('Mail/inbox/2', texts[1].slice(0, -70));
  const witness = site.home.read('Mail/inbox/.mh_sequences').match(/^mhpopd.*\n/m)[0];
  site.home.write('Mail/inbox/.mh_sequences', `unseen: 3 6-8\nflagged: 6-8\n${witness}`);
  fs.renameSync(file('other/1'), file('inbox/4'));
  fs.renameSync(file('inbox/,5'), file('inbox/5'));
  // A MOVE that was never answered, and took a message from one mailbox without putting it into the other.
  ledger.noteMove('INBOX', [6], 'other');
  fs.rmSync(file('inbox/6'));

  ledger.auditView(await view());
  expect(ledger.faults).toEqual({
    ...NO_FAULTS,
    lost: ['INBOX 1', 'INBOX 6', 'other 4'],
    corrupted: ['INBOX 2'],
    undone: ['INBOX 3', 'INBOX 4', 'INBOX 5'],
    uidChanged: ['INBOX 2'],
  });
});

test('the audit catches a UID that is given twice, a UIDNEXT that falls, and a new UIDVALIDITY', async () => {
  const { ledger, client, view } = await accountWithMail();
  await store(client, ledger, [8], ['\\Deleted']);
  await expunge(client, ledger);
  const text = ledger.mint();
  ledger.noteAppend('INBOX', [{ text, flags: [] }]);
  const wrong = await view();
  wrong.INBOX.messages.push({ uid: 8, flags: [], text });
  wrong.INBOX.files.push(text);
  wrong.INBOX.uidNext = 8;
  wrong.other.validity++;
  ledger.auditView(wrong);
  expect(ledger.faults).toEqual({ ...NO_FAULTS, uidReused: ['INBOX UIDNEXT', 'INBOX 9'], validityChanged: ['other'] });
});
