// The POP3 library on its own, over a maildrop in memory.
import { createHash, createHmac } from 'node:crypto';
import { once } from 'node:events';
import { build } from 'esbuild';
import fc from 'fast-check';
import { describe, expect, onTestFinished, test } from 'vitest';
import { WireEncoder } from '../../src/message/wire.ts';
import { createServer, messageSize, Pop3Error, SizeCounter, verifyCredentials } from '../../src/pop3/index.ts';
import { TopCutter } from '../../src/pop3/top.ts';
import { base64, Pop3Client } from '../support/clients.js';
import { ROOT } from '../support/programs.js';

const SECRET = 'pass wörd ';

async function start(texts, { maildrop = {}, ...options } = {}) {
  const contents = texts.map((text) => Buffer.from(text, 'latin1'));
  const commits = [];
  const server = createServer({
    hostname: 'mail.example.org',
    authenticate: (credentials) =>
      credentials.user === 'reader' && verifyCredentials(credentials, SECRET)
        ? {
            messages: contents.map((content, index) => ({ size: messageSize(content), uid: `id${index + 1}` })),
            read: (index) => contents[index],
            commit: async (deleted) => void commits.push(deleted),
            ...maildrop,
          }
        : undefined,
    ...options,
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => server.close());
  const connect = async () => {
    const client = await Pop3Client.connect(server.address().port);
    onTestFinished(() => client.close());
    return client;
  };
  const login = async () => {
    const client = await connect();
    expect(await client.login('reader', SECRET)).toMatch(/^\+OK/);
    return client;
  };
  return { connect, login, commits };
}

test('it needs no package, and nothing that knows of MH or the servers', async () => {
  const { metafile } = await build({
    absWorkingDir: ROOT,
    entryPoints: ['src/pop3/index.ts'],
    bundle: true,
    platform: 'node',
    target: 'node20',
    write: false,
    metafile: true,
  });
  const files = Object.keys(metafile.inputs);
  expect(files).toContain('src/pop3/connection.ts');
  expect(files.filter((file) => !/^src\/(pop3\/|protocol\/|message\/wire)/.test(file))).toEqual([]);
});

describe('a message on the wire', () => {
  const long = 'x'.repeat(1 << 20);
  test.each([
    ['LF', 'a\n', 'a\r\n'],
    ['CRLF', 'a\r\nb\r\n', 'a\r\nb\r\n'],
    ['no final newline', 'a\nb', 'a\r\nb\r\n'],
    ['a final bare CR', 'a\r', 'a\r\r\n'],
    ['nothing', '', ''],
    ['a header only', 'Subject: x\n', 'Subject: x\r\n'],
    ['dots', '.\n..\n.a\n.', '.\r\n..\r\n.a\r\n.\r\n'],
    ['NUL, bare CR and 8-bit bytes', 'a\0b\rc\xff\xe9\r.\n', 'a\0b\rc\xff\xe9\r.\r\n'],
    ['a line of 1 MB', `${long}\n`, `${long}\r\n`],
  ])('%s', async (_name, stored, sent) => {
    const client = await (await start([stored])).login();
    expect(await client.send('LIST 1')).toBe(`+OK 1 ${sent.length}`);
    expect((await client.retr(1)) === sent).toBe(true);
    expect((await client.lines('TOP 1 99999999')).map((line) => `${line}\r\n`).join('') === sent).toBe(true);
    expect(await client.send('NOOP')).toBe('+OK');
  });

  test('is the same however it is cut into chunks', () => {
    const text = fc.string({
      unit: fc.constantFrom('.', '\r', '\n', '\r\n', 'a', 'abcd', '\0', '\x0b', '\x8a', '\xff'),
      maxLength: 40,
    });
    const property = fc.property(fc.array(text, { maxLength: 6 }), fc.nat(5), (parts, bodyLines) => {
      const chunks = parts.map((part) => Buffer.from(part, 'latin1'));
      const encode = (cut) => {
        const [encoder, target] = [new WireEncoder(), Buffer.alloc(2000)];
        const length = chunks.reduce((at, chunk) => encoder.encode(cut(chunk), new DataView(target.buffer), at), 0);
        return target.toString('latin1', 0, length) + encoder.terminator;
      };
      const lines = (parts.join('').match(/[^\n]*\n|[^\n]+/g) ?? []).map((line) => `${line.replace(/\r?\n/, '')}\r\n`);
      const wire = (some) => `${some.map((line) => line.replace(/^\./, '..')).join('')}.\r\n`;
      expect(encode((chunk) => chunk)).toBe(wire(lines));
      expect(chunks.reduce((counter, chunk) => counter.add(chunk), new SizeCounter()).size).toBe(lines.join('').length);
      const cutter = new TopCutter(bodyLines);
      const blank = lines.indexOf('\r\n');
      expect(encode((chunk) => cutter.cut(chunk))).toBe(
        wire(blank === -1 ? lines : lines.slice(0, blank + 1 + bodyLines)),
      );
    });
    fc.assert(property, { seed: 1939, numRuns: Number(process.env.PROPERTY_RUNS ?? 3000) });
  });

  test('TOP 1 0 is the header and the empty line', async () => {
    const client = await (await start(['Subject: x\n\nbody\n'])).login();
    expect(await client.lines('TOP 1 0')).toEqual(['Subject: x', '']);
  });
});

test('any commands, in any packets, get the replies of a model of RFC 1939', async () => {
  const texts = ['A: 1\n\none\n', 'B: 2\n\n.\ntwo\n', ''];
  const { connect, commits } = await start(texts);
  const number = fc.constantFrom('0', '1', '2', '3', '4', 'x', '-1');
  const command = fc.oneof(
    fc.constantFrom('USER reader', `PASS ${SECRET}`, 'STAT', 'list', 'UIDL', 'NOOP', 'RSET', 'LAST', '', 'QUIT'),
    fc.tuple(fc.constantFrom('DELE', 'dele', 'RETR', 'LIST', 'UIDL'), number).map((words) => words.join(' ')),
  );

  function model(commands) {
    const [replies, deleted] = [[], new Set()];
    const wire = texts.map((text) => text.replaceAll('\n', '\r\n'));
    let state = 'greeted';
    for (const line of commands) {
      const [verb, argument] = line.toUpperCase().split(' ');
      const left = [0, 1, 2].filter((index) => !deleted.has(index));
      const index = Number(argument) - 1;
      const column = (at) => `${at + 1} ${verb === 'LIST' ? wire[at].length : `id${at + 1}`}`;
      const ok = (...lines) => replies.push(/^\+OK/, ...lines);
      if (verb === 'QUIT') return { replies: [...replies, /^\+OK/], committed: deleted.size > 0 ? [[...deleted]] : [] };
      if (state !== 'in') {
        const next = verb === 'USER' ? 'named' : verb === 'PASS' && state === 'named' && 'in';
        replies.push(next ? /^\+OK/ : /^-ERR/);
        state = next || state;
      } else if (verb === 'STAT') replies.push(`+OK ${left.length} ${left.map((at) => wire[at]).join('').length}`);
      else if (verb === 'NOOP') ok();
      else if (verb === 'RSET') ok(...(deleted.clear() ?? []));
      else if (/LIST|UIDL/.test(verb) && argument === undefined) ok(...left.map(column), '.');
      else if (!left.includes(index)) replies.push(/^-ERR/);
      else if (verb === 'RETR') ok(...wire[index].replace('\n.', '\n..').split('\r\n').slice(0, -1), '.');
      else if (verb !== 'DELE') replies.push(`+OK ${column(index)}`);
      else if (deleted.add(index)) ok();
    }
    return { replies, committed: [] };
  }

  const session = fc.tuple(fc.boolean(), fc.array(command, { maxLength: 18, size: 'max' }));
  const property = fc.asyncProperty(session, fc.integer({ min: 1, max: 80 }), async ([logIn, rest], packet) => {
    const commands = [...(logIn ? ['USER reader', `PASS ${SECRET}`] : []), ...rest];
    const client = await connect();
    const bytes = Buffer.from(commands.map((line) => `${line}\r\n`).join(''));
    for (let at = 0; at < bytes.length && client.socket.writable; at += packet) {
      await new Promise((sent) => client.socket.write(bytes.subarray(at, at + packet), () => setImmediate(sent)));
    }
    client.socket.end();
    const { replies, committed } = model(commands);
    expect(await client.rest()).toEqual(
      replies.map((reply) => (reply instanceof RegExp ? expect.stringMatching(reply) : reply)),
    );
    expect(commits.splice(0)).toEqual(committed);
  });
  await fc.assert(property, { seed: 2449, numRuns: Number(process.env.PROPERTY_RUNS ?? 300) });
});

describe('logging in', () => {
  test('CAPA and a bare AUTH list what is offered, and * cancels', async () => {
    const client = await (await start([])).connect();
    const capabilities = [
      'TOP',
      'UIDL',
      'PIPELINING',
      'RESP-CODES',
      'AUTH-RESP-CODE',
      'USER',
      'SASL CRAM-MD5 PLAIN LOGIN',
    ];
    expect(await client.lines('CAPA')).toEqual([...capabilities, 'IMPLEMENTATION mhpopd']);
    expect(await client.lines('AUTH')).toEqual(['CRAM-MD5', 'PLAIN', 'LOGIN']);
    expect(await client.send('AUTH PLAIN')).toBe('+ ');
    expect(await client.send('*')).toBe('-ERR authentication cancelled');
    expect(await client.send('AUTH PLAIN !!')).toBe('-ERR the response is not base64');
    expect(await client.send('AUTH PLAIN =')).toBe('-ERR malformed PLAIN response');
    expect(await client.send('AUTH CRAM-MD5 eA==')).toMatch(/^-ERR .*no initial response/);
    expect(await client.send('AUTH GSSAPI')).toMatch(/^-ERR/);
    expect(await client.login('reader', SECRET.trim())).toBe('-ERR [AUTH] wrong user name or password');
    expect(await client.send(`PASS ${SECRET}`)).toBe('-ERR send USER first');
    expect(await client.send(`auth plain ${base64(`reader\0reader\0${SECRET}`)}`)).toMatch(/^\+OK/);
  });

  test('by APOP, CRAM-MD5 and LOGIN', async () => {
    const { connect } = await start([]);
    const apop = await connect();
    const [timestamp] = /<.*@mail.example.org>$/.exec(apop.greeting);
    expect(
      await apop.send(
        `APOP reader ${createHash('md5')
          .update(timestamp + SECRET)
          .digest('hex')}`,
      ),
    ).toMatch(/^\+OK/);
    const cram = await connect();
    expect(cram.greeting).not.toBe(apop.greeting);
    const challenge = atob((await cram.send('AUTH CRAM-MD5')).slice(2));
    expect(await cram.send(base64(`reader ${createHmac('md5', SECRET).update(challenge).digest('hex')}`))).toMatch(
      /^\+OK/,
    );
    const login = await connect();
    expect(await login.send('AUTH LOGIN')).toBe(`+ ${base64('Username:')}`);
    expect(await login.send(base64('reader'))).toBe(`+ ${base64('Password:')}`);
    expect(await login.send(base64(SECRET))).toMatch(/^\+OK/);
  });

  test('the examples of RFC 1939 and RFC 2195 verify', () => {
    const apop = {
      mechanism: 'APOP',
      challenge: '<1896.697170952@dbc.mtview.ca.us>',
      digest: 'c4c9334bac560ecc979e58001b3e22fb',
    };
    const cram = {
      mechanism: 'CRAM-MD5',
      challenge: '<1896.697170952@postoffice.reston.mci.net>',
      digest: 'b913a602c7eda7a495b4e6e7334d3890',
    };
    expect([verifyCredentials(apop, 'tanstaaf'), verifyCredentials(cram, 'tanstaaftanstaaf')]).toEqual([true, true]);
    expect([verifyCredentials(apop, 'other'), verifyCredentials({ ...cram, digest: '' }, 'tanstaaftanstaaf')]).toEqual([
      false,
      false,
    ]);
  });
});

describe('a maildrop that fails', () => {
  test.each(['', 'a b', 'a\r\n.', 'x'.repeat(71)])('to give a proper id, as %j, gets -ERR for UIDL', async (uid) => {
    const messages = [
      { size: 0, uid: '~'.repeat(70) },
      { size: 2 ** 40, uid },
    ];
    const client = await (await start([], { maildrop: { messages } })).login();
    for (const command of ['UIDL', 'UIDL 2'])
      expect(await client.send(command)).toMatch(/^-ERR \[SYS\/PERM\] message 2/);
    expect(await client.send('UIDL 1')).toBe(`+OK 1 ${'~'.repeat(70)}`);
    expect(await client.lines('LIST')).toEqual(['1 0', '2 1099511627776']);
  });

  test('gets -ERR before the first chunk, on one line, and an unknown error shows nothing of itself', async () => {
    const errors = [];
    const read = (index) =>
      Promise.reject(index === 0 ? new Pop3Error('gone\r\n+OK', 'SYS/PERM') : new Error('private'));
    const client = await (
      await start(['a', 'b'], { maildrop: { read }, onError: (error) => errors.push(error.message) })
    ).login();
    expect(await client.send('RETR 1')).toBe('-ERR [SYS/PERM] gone  +OK');
    expect(await client.send('RETR 2')).toBe('-ERR [SYS/TEMP] internal error; try again later');
    expect(errors).toEqual(['private']);
  });

  test('midway drops the connection without the final dot, and a pipelined DELE and QUIT do nothing', async () => {
    async function* read() {
      yield Buffer.from('first\n');
      throw new Error('disk');
    }
    const { login, commits } = await start(['a'], { maildrop: { read } });
    const client = await login();
    client.write('RETR 1\r\nDELE 1\r\nQUIT\r\n');
    expect(await client.rest()).toEqual(['+OK 3 octets', 'first']);
    expect(commits).toEqual([]);
  });

  test('at commit answers QUIT with -ERR, and is closed', async () => {
    let closes = 0;
    const maildrop = { commit: () => Promise.reject(new Pop3Error('no room', 'SYS/TEMP')), close: () => closes++ };
    const client = await (await start(['a'], { maildrop })).login();
    await client.send('DELE 1');
    expect([await client.quit(), closes]).toEqual(['-ERR [SYS/TEMP] no room', 1]);
  });
});

test('a client that stops reading stops the reading of its message, and is dropped', async () => {
  let chunks = 0;
  let finished;
  const done = new Promise((resolve) => {
    finished = resolve;
  });
  async function* read() {
    try {
      for (; chunks < 100_000; chunks++) yield Buffer.alloc(65536, 'x');
    } finally {
      finished();
    }
  }
  const client = await (await start(['a'], { maildrop: { read }, timeoutMs: 1000 })).login();
  client.socket.pause();
  client.write('RETR 1\r\n');
  await done;
  // What the kernel's buffers hold, of the 6 GB on offer.
  expect(chunks).toBeLessThan(1000);
});
