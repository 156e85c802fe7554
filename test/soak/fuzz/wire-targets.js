// The parsers of what comes from the network and from another process.
import assert from 'node:assert/strict';
import net from 'node:net';
import { Duplex } from 'node:stream';
import { parseProxyHeader } from '../../../src/daemon/front/proxy-header.ts';
import { checkFromFront, checkFromWorker, MalformedMessage } from '../../../src/daemon/supervisor/checks.ts';
import { messageSize, serve } from '../../../src/pop3/index.ts';
import { readFrames } from '../../../src/smtpd/channel.ts';
import { inChunks, unless } from './inputs.js';

const LOGIN = { type: 'login', id: 1, conn: 'c1', address: '::1', secure: true };
const PASSWORD = { mechanism: 'PLAIN', user: 'u', password: 'p', actAs: 'u' };

export const proxy = {
  seeds: [
    'PROXY TCP4 192.0.2.1 192.0.2.2 1 2\r\nCAPA',
    'PROXY TCP6 2001:db8::1 ::1 1 2\r\n',
    `\r\n\r\n\0\r\nQUIT\n\x21\x11\0\x0c\xc0\0\x02\x01${'\x01'.repeat(40)}`,
    `\r\n\r\n\0\r\nQUIT\n\x21\x21\0\x24\x20\x01\x0d\xb8${'\0'.repeat(40)}`,
  ],
  words: ['UNKNOWN', 'TCP4', 'TCP6', '::', '::ffff:', '192.0.2.1', '%lo', ':', '.', 'F'],
  run(input) {
    const header = unless(Error, () => parseProxyHeader(input));
    if (!header) return;
    assert.deepEqual(parseProxyHeader(input.subarray(0, header.length)), header);
    assert.equal(parseProxyHeader(input.subarray(0, header.length - 1)), undefined);
    if (header.address === undefined) return;
    assert.ok(net.isIP(header.address));
    // The supervisor kills a front that names an address in another form.
    checkFromFront({ ...LOGIN, address: header.address, credentials: PASSWORD });
  },
};

const MAIL = ['A: b\n\n.\n..c\n', 'no end', ''].map((text) => Buffer.from(text));

async function converse(chunks) {
  const result = { output: '', deleted: undefined, loggedIn: false };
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
  const maildrop = {
    messages: MAIL.map((bytes, index) => ({ size: messageSize(bytes), uid: `uid${index}` })),
    read: (index) => MAIL[index],
    async commit(indexes) {
      result.deleted = indexes;
    },
  };
  await serve(stream, {
    challenge: () => '<1@example.org>',
    onError: (error) => errors.push(error),
    authenticate({ user }) {
      result.loggedIn = user === 'u';
      return result.loggedIn ? maildrop : undefined;
    },
  });
  await finished;
  stream.destroy();
  assert.deepEqual(errors, []);
  return result;
}

export const pop3 = {
  seeds: [
    'CAPA\r\nUSER u\r\nPASS p\r\nSTAT\r\nLIST\r\nUIDL 1\r\nRETR 1\r\nTOP 2 1\r\nDELE 1\r\nRSET\r\nDELE 3\r\nQUIT\r\n',
    `AUTH\nAUTH LOGIN\n*\nAUTH CRAM-MD5\n${btoa('x 0')}\nAUTH PLAIN ${btoa('\0u\0p')}\nNOOP\n`,
    `APOP u ${'0'.repeat(32)}\r\nUIDL\r\nLIST 2\r\n`,
  ],
  words: 'USER PASS APOP AUTH STLS CAPA STAT LIST UIDL RETR TOP DELE RSET NOOP QUIT'
    .split(' ')
    .map((word) => `\n${word} `),
  async run(input) {
    const result = await converse([input]);
    assert.deepEqual(await converse([...inChunks(input)]), result);
    assert.match(result.output, /^([ -~]*\r\n)+$/);
    if (!result.loggedIn) assert.doesNotMatch(result.output, /^(A: b|no end|\d uid)/m);
    for (const index of result.deleted ?? []) {
      assert.match(input.toString('latin1'), new RegExp(`\nDELE\\s+0*${index + 1}\\b[^]*\nQUIT[^]*\n`, 'i'));
    }
  },
};

export const toSupervisor = {
  seeds: [
    { ...LOGIN, credentials: PASSWORD },
    { ...LOGIN, credentials: { mechanism: 'APOP', user: 'u', challenge: '<1@a>', digest: '0' } },
    { type: 'attach', id: 1, handover: { pending: 'AA==', tag: 'a1' } },
    { type: 'log', level: 'warn', message: 'm', fields: { a: 'b', c: 1, d: true } },
    { type: 'verdict', id: 1, verdict: { outcome: 'unavailable', reason: 'r', reply: 's' } },
    { type: 'ended', id: 1, ending: { reason: 'quit', counts: { deleted: 1 } } },
  ].map((message) => JSON.stringify(message)),
  words: 'null [] {} "" true 0.5 ready abandon granted refused CRAM-MD5 __proto__ constructor \\n "x":1,'.split(' '),
  run(input) {
    const value = unless(SyntaxError, () => JSON.parse(input.toString()));
    for (const check of [checkFromFront, checkFromWorker]) {
      const message = unless(MalformedMessage, () => check(value));
      if (!message) continue;
      assert.deepEqual(check(message), message);
      if ('id' in message) assert.ok(Number.isSafeInteger(message.id));
      // These go into the log unquoted.
      const names = [message.conn, message.address, ...Object.keys(message.fields ?? message.ending?.counts ?? {})];
      assert.match(names.join(''), /^[\w.:]*$/);
    }
  },
};

async function framesOf(chunks) {
  const frames = [];
  try {
    for await (const frame of readFrames(chunks)) {
      const continues = Buffer.isBuffer(frame) && Buffer.isBuffer(frames.at(-1));
      frames.push(continues ? Buffer.concat([frames.pop(), frame]) : frame);
    }
  } catch (error) {
    if (!(error instanceof SyntaxError) && error.message !== 'a malformed frame') throw error;
    frames.push('refused');
  }
  return frames;
}

const frame = (kind, text) => `${kind}\0\0\0${String.fromCharCode(text.length)}${text}`;

export const smtpChannel = {
  seeds: [frame('\0', '{"type":"begin"}') + frame('\x01', 'A: b\r\n') + frame('\0', '{"type":"commit"}')],
  words: [frame('\0', 'null'), frame('\0', ''), frame('\x01', ''), '\x01\0\x40\0\0'],
  async run(input) {
    assert.deepEqual(await framesOf(inChunks(input)), await framesOf([input]));
  },
};
