// The IMAP library's command parser, with every command behind it.
import assert from 'node:assert/strict';
import { Duplex } from 'node:stream';
import { MemoryBackend, MessageContent, serve } from '../../../src/imap/index.ts';
import { inChunks } from './inputs.js';

const MAIL = ['Subject: private\n\nText\n', 'Content-Type: message/rfc822\n\nTo: a@example.org\n\nprivate'];
const SELECTED = 'a LOGIN u p\r\nb ENABLE QRESYNC\r\nc SELECT INBOX\r\n';

const content = new MessageContent();

async function converse(chunks) {
  const backend = new MemoryBackend(7);
  for (const text of MAIL) backend.get('INBOX').deliver(Buffer.from(text), { date: 0 });
  const result = { output: '', loggedIn: false };
  const stream = new Duplex({
    read() {
      this.push(chunks.shift() ?? null);
    },
    write(chunk, _encoding, done) {
      result.output += chunk.toString('latin1');
      done();
    },
  });
  const finished = new Promise((resolve) => stream.on('finish', resolve).on('close', resolve));
  const errors = [];
  await serve(stream, {
    content,
    appendLimit: 100,
    progressMs: 3_600_000,
    challenge: () => '<1@example.org>',
    onError: (error) => errors.push(error),
    authenticate({ user }) {
      result.loggedIn = user === 'u';
      return result.loggedIn ? backend : undefined;
    },
  });
  await finished;
  stream.destroy();
  assert.deepEqual(errors, []);
  // A message that is appended without a date gets the time of day.
  result.output = result.output.replace(/INTERNALDATE "[^"]*"/g, 'INTERNALDATE ""');
  return result;
}

const STATUS_LINE = /^(\+ [ -~]*|[!-~]+ (OK|NO|BAD|BYE) [ -~]+)\r\n/;
const TOKEN = /^(?:\{(\d+)\}\r\n|"(?:[\t !#-[\]-~]|\\["\\])*"|[ !#-~])/;

/** Every response is a status line, or data whose strings are whole and whose parentheses balance. */
function checkResponses(output) {
  assert.doesNotMatch(output, /\0/);
  for (let rest = output; rest !== ''; ) {
    const status = STATUS_LINE.exec(rest);
    if (status) {
      rest = rest.slice(status[0].length);
      continue;
    }
    assert.match(rest, /^\* /);
    let depth = 0;
    while (!rest.startsWith('\r\n')) {
      const [token, size = 0] = TOKEN.exec(rest) ?? assert.fail(`a malformed response: ${rest}`);
      depth += { '(': 1, ')': -1 }[token] ?? 0;
      rest = rest.slice(token.length + Number(size));
    }
    assert.equal(depth, 0);
    rest = rest.slice(2);
  }
}

export const imap = {
  seeds: [
    `a CAPABILITY\nb ID ("a" NIL)\nc AUTHENTICATE CRAM-MD5\n*\nd AUTHENTICATE PLAIN ${btoa('\0u\0p')}\ne LOGOUT\n`,
    'a LOGIN {1}\r\nu "p"\r\nb CREATE &AOk-/b (USE (\\Sent))\r\nc SUBSCRIBE x/y\r\nd RENAME INBOX z\r\ne LSUB "" %\r\n',
    `${SELECTED}d LIST (SUBSCRIBED RECURSIVEMATCH) "" (* %) RETURN (STATUS (SIZE UNSEEN))\r\ne IDLE\r\nDONE\r\n`,
    `${SELECTED}d APPEND INBOX (\\Seen k) " 1-Jan-2020 00:00:00 +0100" {4+}\r\nA: b {1}\r\nx\r\ne FETCH 1:* FULL\r\n`,
    `${SELECTED}d UID FETCH 1,2:* (BODY[1.HEADER.FIELDS (To "a")]<1.5> BODYSTRUCTURE) (CHANGEDSINCE 1 VANISHED)\r\n`,
    `${SELECTED}d SEARCH RETURN (MIN) CHARSET UTF-8 OR (1 NOT SEEN) HEADER a {1+}\r\nb SENTON 1-Jan-2020 MODSEQ 1\r\n`,
    `${SELECTED}d STORE 1 (UNCHANGEDSINCE 9) +FLAGS (\\Deleted)\r\ne EXPUNGE\r\nf MOVE 1 INBOX\r\n`,
    `${SELECTED}d UID COPY 1 INBOX\r\ne EXAMINE INBOX (QRESYNC (7 1 1:9 (1 1)))\r\nf CLOSE\r\n`,
  ],
  words: [
    ...'APPEND DELETE FETCH LIST NAMESPACE SEARCH SELECT STATUS STORE UID UNSELECT'
      .split(' ')
      .map((name) => `\nx ${name} `),
    ...'( ) [ ] < > " \\ * % : , . & {1} {1+} {200+} ~ NIL 4294967295 MIME TEXT RFC822 BODY.PEEK[ .SILENT'.split(' '),
    ...'LARGER KEYWORD UNDRAFT NEW BODY FROM SENTBEFORE COUNT MAX RECENT HIGHESTMODSEQ CONDSTORE'.split(' '),
  ],
  async run(input) {
    const result = await converse([input]);
    assert.deepEqual(await converse([...inChunks(input)]), result);
    checkResponses(result.output);
    if (!result.loggedIn) assert.doesNotMatch(result.output, /^\* (?!OK|BAD|BYE|CAPABILITY|ID)/m);
  },
};
