// What an IMAP client knows of INBOX from the responses alone. Each response is checked against what the session knew
// before, and against what all the other sessions were told.
import { setTimeout as sleep } from 'node:timers/promises';
import { expect } from 'vitest';

const numberAfter = (name, text) => Number(new RegExp(`${name} \\(?(\\d+)`).exec(text)?.[1]) || undefined;

/** The numbers of a set such as `1:3,7`. */
export function numbersIn(set) {
  return set.split(',').flatMap((range) => {
    const [first, last = first] = range.split(':').map(Number);
    return Array.from({ length: last - first + 1 }, (_, index) => first + index);
  });
}

/** What holds for every session, whichever was told first. */
export class Facts {
  #values = new Map();

  agree(name, value) {
    if (!this.#values.has(name)) this.#values.set(name, value);
    expect(value, name).toBe(this.#values.get(name));
  }

  get(name) {
    return this.#values.get(name);
  }
}

export class ClientModel {
  /** By sequence number, each with whatever is known of it: `uid`, `flags` and `modseq`. */
  messages = [];
  /** The latest commands and responses, to explain a failure. */
  #transcript = [];
  #highestModseq;
  #lastUid = 0;

  /** `extension` is what the client has enabled, if anything. */
  constructor(client, facts, extension) {
    this.client = client;
    this.facts = facts;
    this.extension = extension;
  }

  /** Each message's UID and flags. */
  get view() {
    return this.messages.map(({ uid, flags }) => `${uid} ${flags.join(' ')}`);
  }

  /** With QRESYNC it keeps what it knew, and is told only what has changed. */
  select() {
    const known = this.extension === 'QRESYNC' && this.#highestModseq ? this.messages : undefined;
    const remembered = known ? ` (QRESYNC (${this.facts.get('UIDVALIDITY')} ${this.#highestModseq}))` : '';
    return this.#exchange(`SELECT INBOX${remembered}`, (responses) => {
      const vanished = responses.flatMap((each) => /^\* VANISHED \(EARLIER\) (.*)/.exec(each)?.[1] ?? []);
      const gone = new Set(vanished.flatMap(numbersIn));
      this.messages = known?.filter(({ uid }) => !gone.has(uid)) ?? [];
      if (!known) this.#lastUid = 0;
    });
  }

  /** Gives the responses, with the tagged one last. */
  run(command) {
    return command === 'SELECT' ? this.select() : this.#exchange(command);
  }

  /** `first` runs before the responses are taken in. */
  async #exchange(command, first) {
    const responses = await this.client.send(command);
    if (command === 'IDLE') {
      await sleep(10);
      this.client.write('DONE\r\n');
      responses.push(...(await this.client.responses()));
    }
    this.#transcript = [...this.#transcript, command, ...responses.slice(0, -1), this.client.last].slice(-200);
    try {
      expect(responses.at(-1)).toMatch(/^a (OK|NO \[(EXPUNGEISSUED|MODIFIED))/);
      first?.(responses);
      this.#applySilentStore(command, responses.at(-1));
      for (const response of responses) {
        if (/^(FETCH|STORE|SEARCH)/.test(command)) expect(response).not.toMatch(/^\* (\d+ EXPUNGE|VANISHED)/);
        this.#take(response);
      }
    } catch (error) {
      error.message += `\n${this.#transcript.map((line) => line.slice(0, 110)).join('\n')}`;
      throw error;
    }
    // VANISHED can be followed only by one who knows every UID.
    const unknown = this.messages.findIndex(({ uid, flags }) => uid === undefined || flags === undefined);
    if (unknown !== -1) await this.#exchange(`FETCH ${unknown + 1}:* (UID FLAGS RFC822.SIZE)`);
    return responses;
  }

  /** The messages that a command names. */
  named(command) {
    const [, byUid, first, last] = /^(UID )?\w+ (\d+):(\d+)/.exec(command) ?? [];
    if (first === undefined) return [];
    return byUid
      ? this.messages.filter(({ uid }) => uid >= first && uid <= last)
      : this.messages.slice(first - 1, last);
  }

  /** A client makes such a change itself. The server must speak up if the result is any other. */
  #applySilentStore(command, status) {
    const [, sign, flag] = /STORE .* ([+-]?)FLAGS\.SILENT \((.*)\)/.exec(command) ?? [];
    if (flag === undefined) return;
    const refused = numbersIn(/MODIFIED ([\d:,]+)/.exec(status)?.[1] ?? '0');
    for (const entry of this.named(command)) {
      if (refused.includes(command.startsWith('UID') ? entry.uid : this.messages.indexOf(entry) + 1)) continue;
      const others = sign === '' ? [] : entry.flags.filter((each) => each !== flag);
      entry.flags = (sign === '-' ? others : [...others, flag]).sort();
    }
  }

  #take(response) {
    const [, number, kind] = /^\* (\d+) (\w+)/.exec(response) ?? [];
    if (kind === 'EXISTS') {
      expect(Number(number)).toBeGreaterThanOrEqual(this.messages.length);
      while (this.messages.length < number) this.messages.push({});
    }
    if (kind === 'EXPUNGE') expect(this.messages.splice(number - 1, 1)).toHaveLength(1);
    if (kind === 'FETCH') this.#takeFetch(number - 1, response);
    if (/^\* VANISHED \d/.test(response)) {
      for (const uid of numbersIn(response.slice('* VANISHED '.length))) {
        const known = this.messages.findIndex((entry) => entry.uid === uid);
        const index = known === -1 ? this.messages.findIndex((entry) => entry.uid === undefined) : known;
        expect(index, `VANISHED ${uid}`).not.toBe(-1);
        this.messages.splice(index, 1);
      }
    }
    if (response.startsWith('* OK [UIDVALIDITY')) this.facts.agree('UIDVALIDITY', numberAfter('UIDVALIDITY', response));
    if (/^\S+ OK \[HIGHESTMODSEQ/.test(response)) {
      const modseq = numberAfter('HIGHESTMODSEQ', response);
      expect(modseq).toBeGreaterThanOrEqual(this.#highestModseq ?? 0);
      this.#highestModseq = modseq;
    }
  }

  #takeFetch(index, response) {
    const entry = this.messages[index];
    const [items, bytes] = response.split(/BODY\[\] \{\d+\}\r\n/);
    const [uid, modseq, size] = ['UID', 'MODSEQ', 'RFC822.SIZE'].map((name) => numberAfter(name, items));
    const flags = /FLAGS \(([^)]*)/.exec(items)?.[1].match(/[^ ]+/g) ?? (items.includes('FLAGS ()') ? [] : undefined);
    if (uid) this.#takeUid(index, uid);
    if (flags) entry.flags = flags.filter((flag) => flag !== '\\Recent').sort();
    if (modseq) {
      expect(modseq).toBeGreaterThanOrEqual(entry.modseq ?? 0);
      entry.modseq = modseq;
    }
    if (entry.uid === undefined) return;
    if (modseq && flags) this.facts.agree(`flags of ${entry.uid} at ${modseq}`, entry.flags.join(' '));
    if (bytes) this.facts.agree(`bytes of ${entry.uid}`, bytes.slice(0, -1));
    if (size || bytes) this.facts.agree(`size of ${entry.uid}`, size ?? bytes.length - 1);
  }

  /** UIDs rise with the sequence numbers, and a new one is above all that this session has known. */
  #takeUid(index, uid) {
    const entry = this.messages[index];
    if (entry.uid === undefined) {
      expect(uid).toBeGreaterThan(this.#lastUid);
      entry.uid = uid;
    }
    expect(uid).toBe(entry.uid);
    if (this.messages.every((each) => each.uid)) this.#lastUid = Math.max(this.#lastUid, this.messages.at(-1).uid);
    const uids = this.messages.flatMap((each) => each.uid ?? []);
    expect(uids).toEqual([...new Set(uids)].sort((a, b) => a - b));
  }
}

/** `append` makes an APPEND. `flags` may be stored, and `targets` may get copies. */
export function randomCommand(random, { messages }, { append, flags, targets }) {
  if (messages.length < 10) return append();
  const byUid = random.chance(0.5);
  const first = random.below(messages.length);
  const ends = [first, Math.min(messages.length - 1, first + random.below(3))];
  const set = ends.map((index) => (byUid ? messages[index].uid : index + 1)).join(':');
  const uid = byUid ? 'UID ' : '';
  const { modseq } = messages[first];
  const condition = modseq && random.chance(0.3) ? `(UNCHANGEDSINCE ${modseq}) ` : '';
  const mode = `${random.pick(['', '+', '+', '+', '-', '-'])}FLAGS${random.pick(['', '.SILENT'])}`;
  const store = `${uid}STORE ${set} ${condition}${mode} (${random.pick(flags)})`;
  const fetch = `${uid}FETCH ${set} ${random.pick(['UID', 'FLAGS', 'BODY[]', 'BODY.PEEK[]', 'ENVELOPE'])}`;
  if (random.chance(messages.length < 30 ? 0.2 : 0.05)) return append();
  return random.pick([
    random.pick(['NOOP', 'IDLE', 'SELECT']),
    'EXPUNGE',
    store,
    store,
    store,
    `${uid}STORE ${set} +FLAGS (\\Deleted)`,
    fetch,
    fetch,
    `${uid}SEARCH OR DELETED BODY 3`,
    `${uid}${random.pick(['COPY', 'MOVE'])} ${set} ${random.pick(targets)}`,
  ]);
}
