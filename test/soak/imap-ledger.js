// What IMAP clients were told of an account, and the audit that it still holds after a kill.
import { idOf, Ledger } from './ledger.js';

/** Each mailbox's folder. */
export const FOLDERS = { INBOX: 'inbox', other: 'other' };
export const NO_FAULTS = { lost: [], corrupted: [], undone: [], uidChanged: [], uidReused: [], validityChanged: [] };

/** The mailboxes as a client sees them, and the files of their folders. It leaves INBOX selected. */
export async function viewAccount(client, home) {
  const view = {};
  for (const [name, folder] of Object.entries(FOLDERS).reverse()) {
    const selected = await client.ok(`SELECT ${name} (CONDSTORE)`);
    const [validity, uidNext] = [/UIDVALIDITY (\d+)/, /UIDNEXT (\d+)/].map((each) => Number(each.exec(selected)[1]));
    const fetched = (await client.ok('UID FETCH 1:* (FLAGS BODY.PEEK[])')).filter((each) => each.includes('BODY[]'));
    const messages = fetched.map((response) => {
      const [, size, rest] = /BODY\[\] \{(\d+)\}\r\n(.*)/s.exec(response);
      const flags = /FLAGS \(([^)]*)\)/.exec(response)[1].split(' ');
      return {
        uid: Number(/UID (\d+)/.exec(response)[1]),
        flags: flags.filter((flag) => flag !== '' && flag !== '\\Recent'),
        text: rest.slice(0, Number(size)).replaceAll('\r\n', '\n'),
      };
    });
    view[name] = { validity, uidNext, messages, files: home.messages(folder) };
  }
  return view;
}

class Mailbox {
  validity;
  uidNext = 1;
  /** By UID: the ledger's `id` and the `flags`. After an unanswered command also `newFlags`, or `mayLeaveFor`. */
  messages = new Map();
  /** The ids that an unanswered command may have brought. */
  mayArrive = [];
}

/** Each command is noted before it is sent. That gives the function to call with the text of its OK. */
export class ImapLedger extends Ledger {
  faults = structuredClone(NO_FAULTS);
  /** Messages that a MOVE which was cut short left in both mailboxes. */
  duplicates = 0;
  #mailboxes = Object.fromEntries(Object.keys(FOLDERS).map((name) => [name, new Mailbox()]));

  uids(name) {
    return [...this.#mailboxes[name].messages.keys()];
  }

  noteAppend(name, mail) {
    const mailbox = this.#mailboxes[name];
    mailbox.mayArrive = mail.map(({ text }) => idOf(text));
    return (reply) => {
      const [, validity, set] = /APPENDUID (\d+) ([\d:,]+)/.exec(reply);
      const uids = expand(set);
      this.#checkValidity(name, Number(validity));
      for (const [at, { text, flags }] of mail.entries()) this.#add(name, uids[at], { id: idOf(text), flags });
      mailbox.mayArrive = [];
    };
  }

  noteMove(from, uids, to) {
    const [source, target] = [this.#mailboxes[from], this.#mailboxes[to]];
    for (const uid of uids) source.messages.get(uid).mayLeaveFor = to;
    target.mayArrive = uids.map((uid) => source.messages.get(uid).id);
    return (reply) => {
      const [, validity, oldSet, newSet] = /COPYUID (\d+) ([\d:,]+) ([\d:,]+)/.exec(reply);
      const [oldUids, newUids] = [expand(oldSet), expand(newSet)];
      this.#checkValidity(to, Number(validity));
      for (const uid of uids) {
        const { id, flags } = source.messages.get(uid);
        this.#add(to, newUids[oldUids.indexOf(uid)], { id, flags });
        source.messages.delete(uid);
      }
      target.mayArrive = [];
    };
  }

  noteStore(name, uids, flags) {
    const { messages } = this.#mailboxes[name];
    for (const uid of uids) messages.get(uid).newFlags = flags;
    return () => {
      for (const uid of uids) messages.set(uid, { id: messages.get(uid).id, flags });
    };
  }

  noteExpunge(name) {
    const { messages } = this.#mailboxes[name];
    const doomed = this.uids(name).filter((uid) => messages.get(uid).flags.includes('\\Deleted'));
    for (const uid of doomed) messages.get(uid).mayLeaveFor = 'nowhere';
    return () => {
      for (const uid of doomed) messages.delete(uid);
    };
  }

  /** Adds to `faults` what is wrong in the view. A client has seen the view, so it is what must hold from now on. */
  auditView(view) {
    const before = structuredClone(this.#mailboxes);
    for (const name of Object.keys(FOLDERS)) {
      this.#auditPresent(name, view[name]);
      this.#auditMissing(name, view, before);
      this.#auditFiles(name, view[name]);
    }
  }

  #auditPresent(name, { validity, uidNext, messages }) {
    const mailbox = this.#mailboxes[name];
    const known = mailbox.messages;
    const knownIds = new Set([...known.values()].map(({ id }) => id));
    this.#checkValidity(name, validity);
    if (uidNext < mailbox.uidNext) this.#fault('uidReused', name, 'UIDNEXT');
    mailbox.messages = new Map();
    for (const { uid, flags, text } of messages) {
      const [id, earlier] = [idOf(text), known.get(uid)];
      if (!this.isWhole(text)) this.#fault('corrupted', name, id);
      if (earlier?.id === id) {
        if (!hasFlagsOf(flags, earlier)) this.#fault('undone', name, id);
        mailbox.messages.set(uid, { id, flags });
        continue;
      }
      const expected = mailbox.mayArrive.indexOf(id);
      if (expected !== -1) mailbox.mayArrive.splice(expected, 1);
      else this.#fault(knownIds.has(id) ? 'uidChanged' : 'undone', name, id);
      this.#add(name, uid, { id, flags });
    }
    // A message may be announced after the SELECT that gave UIDNEXT, and before the FETCH.
    mailbox.uidNext = Math.max(mailbox.uidNext, uidNext);
    mailbox.mayArrive = [];
  }

  #auditMissing(name, view, before) {
    for (const [uid, message] of before[name].messages) {
      const { id, mayLeaveFor } = message;
      const isSame = (each) => idOf(each.text) === id;
      const isNew = (each) => !before[mayLeaveFor].messages.has(each.uid);
      const moved = view[mayLeaveFor]?.messages.find((each) => isSame(each) && isNew(each));
      if (view[name].messages.some((each) => each.uid === uid && isSame(each))) this.duplicates += moved ? 1 : 0;
      else if (moved && !hasFlagsOf(moved.flags, message)) this.#fault('undone', mayLeaveFor, id);
      else if (!moved && mayLeaveFor !== 'nowhere' && !view[name].messages.some(isSame)) this.#fault('lost', name, id);
    }
  }

  /** nmh must have just what the client has. */
  #auditFiles(name, { messages, files }) {
    const served = messages.map(({ text }) => text);
    for (const text of files) {
      const at = served.indexOf(text);
      if (at === -1) this.#fault(this.isWhole(text) ? 'lost' : 'corrupted', name, idOf(text));
      else served.splice(at, 1);
    }
    for (const text of served) this.#fault('lost', name, idOf(text));
  }

  #add(name, uid, message) {
    const mailbox = this.#mailboxes[name];
    if (!(uid >= mailbox.uidNext)) this.#fault('uidReused', name, message.id);
    mailbox.uidNext = Math.max(mailbox.uidNext, uid + 1);
    mailbox.messages.set(uid, message);
  }

  #checkValidity(name, validity) {
    const mailbox = this.#mailboxes[name];
    if ((mailbox.validity ?? validity) !== validity) this.faults.validityChanged.push(name);
    mailbox.validity = validity;
  }

  #fault(kind, name, id) {
    if (!this.faults[kind].includes(`${name} ${id}`)) this.faults[kind].push(`${name} ${id}`);
  }
}

/** An unanswered STORE may have changed each flag or not. */
function hasFlagsOf(found, { flags, newFlags = flags }) {
  const isAllowed = (flag) => flags.includes(flag) || newFlags.includes(flag);
  return found.every(isAllowed) && flags.every((flag) => found.includes(flag) || !newFlags.includes(flag));
}

function expand(set) {
  return set.split(',').flatMap((range) => {
    const [first, last = first] = range.split(':').map(Number);
    return Array.from({ length: last - first + 1 }, (_, index) => first + index);
  });
}
