// The IMAP library on loopback, over mail in memory, and transcripts to play against it.
import { once } from 'node:events';
import tls from 'node:tls';
import { expect, onTestFinished } from 'vitest';
import { createServer, MemoryBackend, verifyCredentials } from '../../src/imap/index.ts';
import { ImapClient, withoutText } from '../support/imap-client.js';
import { Site } from '../support/servers.js';

export const SECRET = 'secret';

export const message = (n) => `From: sender${n}@example.org\r\nSubject: Message ${n}\r\n\r\nBody ${n}\r\n`;

/** `mail` is the messages for INBOX, or their number. They are not `\Recent`. Unexpected errors fail the test. */
export async function start(mail = 0, options = {}) {
  const backend = new MemoryBackend(7);
  const inbox = backend.get('INBOX');
  const deliver = (text, details) => inbox.deliver(Buffer.from(text, 'latin1'), details);
  for (const text of Array.isArray(mail) ? mail : Array.from({ length: mail }, (_, i) => message(i + 1))) deliver(text);
  await inbox.firstRecent((await inbox.refresh()).uidNext, true);
  const errors = [];
  const server = createServer({
    hostname: 'mail.example.org',
    authenticate: (credentials) =>
      credentials.user === 'reader' && verifyCredentials(credentials, SECRET) ? backend : undefined,
    onError: (error) => errors.push(error),
    ...options,
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => {
    server.close();
    expect(errors).toEqual([]);
  });
  const { port } = server.address();

  async function connect(clientOptions) {
    const client = await ImapClient.connect(port, clientOptions);
    onTestFinished(() => client.close());
    return client;
  }

  async function login(...commands) {
    const client = await connect();
    for (const command of [`LOGIN reader ${SECRET}`, ...commands]) await client.ok(command);
    return client;
  }

  return { server, port, backend, inbox, deliver, errors, connect, login, select: () => login('SELECT INBOX') };
}

/**
 * Plays a transcript. `C:` sends a line, `S:` is the next response without its free text, and `S: ...` passes over
 * untagged responses. `C2:` and `S2:` are for the second client. `¶` stands for CRLF, and `(closed)` for the close.
 */
export async function play(clients, transcript) {
  const lines = transcript.trim().split(/\s*\n\s*/);
  const seen = [];
  let skipping = false;
  for (const line of lines) {
    const [, side, number, text] = /^([CS])(\d?): ?(.*)$/.exec(line);
    const client = [clients].flat()[(number || 1) - 1];
    if (side === 'C') client.write(`${text.replaceAll('¶', '\r\n')}\r\n`);
    if (side === 'C' || text === '...') {
      skipping = side === 'S';
      seen.push(line);
      continue;
    }
    let response = await client.response();
    while (skipping && response?.startsWith('* ') && withoutText(response) !== text) response = await client.response();
    skipping = false;
    seen.push(`S${number}: ${withoutText(response ?? '(closed)').replaceAll('\r\n', '¶')}`);
    if (seen.at(-1) !== line) break;
  }
  expect(seen).toEqual(lines.slice(0, seen.length));
}

/** The server's options for STARTTLS, and the options with which a client trusts it. */
export async function tlsOptions() {
  const { cert, key } = await new Site().certificate();
  const secureContext = tls.createSecureContext({ cert, key });
  return {
    server: { startTls: (stream) => new tls.TLSSocket(stream, { isServer: true, secureContext }) },
    client: { ca: cert },
  };
}
