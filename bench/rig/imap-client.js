// The IMAP client. While the clock runs it only gathers bytes; it checks them afterwards.
import assert from 'node:assert/strict';
import { borrow, Connection, giveBack, PASSWORD, READ_BYTES } from './client.js';
import { options } from './options.js';
import { startProcessorClock } from './processes.js';

/** No line of the mail starts so. */
const TAG = 'bench.tag.';

export class ImapSession {
  #sent = 0;

  /** `bytes` is the most that the session will receive. */
  static async logIn(target, user, bytes = 0, buffer = borrow(bytes + READ_BYTES)) {
    const session = new ImapSession(new Connection(target, buffer));
    await session.connection.expect('', '* OK');
    await session.run(`LOGIN ${user} ${PASSWORD}`);
    return session;
  }

  constructor(connection) {
    this.connection = connection;
  }

  /** Sends the commands at once, and gives all that came up to the last one's OK. A command may be a list of pieces. */
  async run(...commands) {
    const { socket } = this.connection;
    socket.cork();
    for (const command of commands) {
      for (const piece of [`${TAG}${++this.#sent} `, command, '\r\n'].flat()) socket.write(piece);
    }
    socket.uncork();
    const tag = `${TAG}${this.#sent} `;
    const reply = await this.connection.exchange('', (bytes) => lastLine(bytes).startsWith(tag));
    assert.ok(lastLine(reply).startsWith(`${tag}OK`), lastLine(reply));
    return reply;
  }

  async idle() {
    this.connection.socket.write(`${TAG}${++this.#sent} IDLE\r\n`);
    await this.pushed(/^\+ /m);
  }

  /** Waits for lines that match. */
  pushed(pattern) {
    return this.connection.exchange('', (bytes) => pattern.test(bytes.toString('latin1')));
  }

  async logOut() {
    await this.run('LOGOUT');
    this.close();
  }

  close() {
    this.connection.socket.destroy();
    giveBack(this.connection.buffer);
  }
}

/** The start of the last line, if that is whole. */
function lastLine(bytes) {
  if (bytes.at(-1) !== 10) return '';
  const start = bytes.lastIndexOf(10, -2) + 1;
  return bytes.toString('latin1', start, start + 200);
}

/** Gives the function that reads the clock. */
export function startClock(server) {
  if (options.cpu) return startProcessorClock(server.imapProcesses);
  const start = performance.now();
  return () => performance.now() - start;
}

/**
 * Times a login, `work` and the logout. `work` gets the session, and gives the function that checks its replies.
 * They must fit in `bytes`.
 */
export async function timeVisit({ server, user }, bytes, work) {
  const buffer = borrow(bytes + READ_BYTES);
  const readClock = startClock(server);
  const session = await ImapSession.logIn(server.imap.plain, user.name, bytes, buffer);
  const check = await work(session);
  await session.logOut();
  const ms = readClock();
  check();
  return ms;
}

/** Runs commands on the inbox with no clock, and gives the replies as text, SELECT's first. */
export async function visitInbox({ server, user }, ...commands) {
  const session = await ImapSession.logIn(server.imap.plain, user.name, 1e6);
  let text = '';
  for (const command of ['SELECT INBOX (CONDSTORE)', ...commands]) text += await session.run(command);
  await session.logOut();
  return text;
}

/** The FETCH responses in a reply. Each has its `text` without the literals, and those as `literals`. */
export function parseFetches(reply) {
  const fetches = [];
  for (let at = 0; at < reply.length; ) {
    const response = { text: '', literals: [] };
    for (;;) {
      const end = reply.indexOf('\r\n', at);
      const line = reply.toString('latin1', at, end);
      const size = /\{(\d+)\}$/.exec(line)?.[1];
      response.text += line;
      at = end + 2;
      if (size === undefined) break;
      response.literals.push(reply.subarray(at, at + Number(size)));
      at += Number(size);
    }
    if (/^\* \d+ FETCH /.test(response.text)) fetches.push(response);
  }
  return fetches;
}
