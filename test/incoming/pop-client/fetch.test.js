import { once } from 'node:events';
import fs from 'node:fs';
import net from 'node:net';
import readline from 'node:readline';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { loadCorpus } from '../../support/corpus.js';
import { DOVECOT_POP3, startDovecot } from '../../support/dovecot.js';
import { Home, message } from '../../support/home.js';
import { runInProcess } from '../../support/in-process.js';
import { run, testWith } from '../../support/programs.js';
import { PASSWORD as SITE_PASSWORD, Site } from '../../support/servers.js';

const PASSWORD = 'correct-horse';
const TWO = [message('one', '.\n..dots\n'), message('two')];

function homeWithNetrc(profile, password = PASSWORD) {
  const home = new Home({ profile });
  home.write('.netrc', `machine 127.0.0.1 login ann password ${password}\n`);
  return home;
}

const fetchFrom = (home, port, args = [], extra = {}) =>
  runInProcess(home, ['inc', '-host', '127.0.0.1', '-port', `${port}`, ...args], extra);

function expectInbox(home, corpus) {
  // POP3 has one kind of line end, and ends every line.
  const expected = corpus.map((bytes) =>
    bytes
      .toString('latin1')
      .replaceAll('\r\n', '\n')
      .replace(/(?<!\n)$/, '\n'),
  );
  const stored = home.messages('inbox', 'latin1');
  expect(stored.length).toBe(expected.length);
  expect(stored.findIndex((text, index) => text !== expected[index])).toBe(-1);
}

describe('from Dovecot', () => {
  const withDovecot = testWith('root', 'openssl', { 'dovecot-pop3d': DOVECOT_POP3 });

  async function setUp(address = '127.0.0.1') {
    const home = homeWithNetrc();
    const tls = { cert: home.path('cert.pem'), key: home.path('key.pem') };
    const request = `req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=example.org -addext subjectAltName=IP:${address}`;
    await run('openssl', [...request.split(' '), '-out', tls.cert, '-keyout', tls.key]);
    const dovecot = await startDovecot({ password: PASSWORD, tls });
    onTestFinished(dovecot.stop);
    return { home, dovecot, trust: { env: { SSL_CERT_FILE: tls.cert, PATH: process.env.PATH } } };
  }

  withDovecot('mhctl inc fetches the corpus', async () => {
    const { home, dovecot } = await setUp();
    const corpus = loadCorpus();
    dovecot.deliver('ann', corpus);
    const result = await home.mhctl(['inc', '-port', `${dovecot.port}`, '-silent'], { env: { MAILHOST: '127.0.0.1' } });
    expect(result).toMatchObject({ status: 0, stderr: '' });
    expectInbox(home, corpus);
    expect(dovecot.count('ann')).toBe(0);
    expect((await fetchFrom(home, dovecot.port)).stderr).toBe('no mail to incorporate\n');
  });

  withDovecot('each way to log in works, and -snoop shows no secret', async () => {
    const { home, dovecot, trust } = await setUp();
    dovecot.deliver('ann', TWO);
    const relay = 'const s = net.connect(process.argv[2], process.argv[1]); process.stdin.pipe(s).pipe(process.stdout)';
    const proxy = ['-proxy', `'${process.execPath}' -e '${relay}' %h %p`];
    for (const [args, sent] of [
      [[], 'USER ann'],
      [['-apop'], 'APOP ann (hidden)'],
      [['-sasl'], 'AUTH CRAM-MD5'],
      [['-sasl', '-saslmech', 'login'], 'AUTH LOGIN'],
      [['-saslmech', 'PLAIN'], 'AUTH PLAIN'],
      [['-tls', '-sasl'], 'STLS'],
      [['-initialtls', '-port', `${dovecot.tlsPort}`, '-sasl'], 'AUTH PLAIN'],
      [['-initialtls', '-notls', '-apop', '-noapop'], 'USER ann'],
      [proxy, 'USER ann'],
      [[...proxy, '-tls'], 'STLS'],
    ]) {
      fs.rmSync(home.path('Mail/inbox'), { recursive: true });
      const { status, stderr } = await fetchFrom(home, dovecot.port, ['-snoop', '-notruncate', ...args], trust);
      expect(status, stderr).toBe(0);
      expect(stderr).toContain(`=> ${sent}\n`);
      const harmless = /^=> (CAPA|STLS|STAT|QUIT|RETR \d|USER ann|AUTH \S+|(PASS |APOP ann )?\(hidden\))$/;
      expect(stderr.split('\n').filter((line) => line.startsWith('=>') && !harmless.test(line))).toEqual([]);
      expect(home.messages('inbox')).toEqual(TWO);
    }
  });

  withDovecot('a certificate must be trusted and name the host, unless -nocertverify', async () => {
    const { home, dovecot, trust } = await setUp('127.0.0.2');
    dovecot.deliver('ann', TWO);
    for (const args of [['-tls'], ['-initialtls', '-port', `${dovecot.tlsPort}`]]) {
      const untrusted = await fetchFrom(home, dovecot.port, ['-snoop', ...args]);
      expect(untrusted.stderr).toMatch(/self.signed certificate.*-nocertverify/);
      expect(untrusted.stderr).not.toContain('=> USER');
      expect((await fetchFrom(home, dovecot.port, args, trust)).stderr).toContain('does not match');
    }
    expect((await fetchFrom(home, dovecot.port, ['-tls', '-nocertverify'])).status).toBe(0);
  });

  withDovecot('the password is asked for when ~/.netrc has none, and -pack writes an mbox', async () => {
    const { home, dovecot } = await setUp();
    dovecot.deliver('bo', TWO);
    const args = ['-user', 'bo', '-pack', 'box'];
    expect((await fetchFrom(home, dovecot.port, args)).stderr).toContain('no password for bo; add to ~/.netrc');
    const ask = vi.fn(async () => PASSWORD);
    expect((await fetchFrom(home, dovecot.port, args, { ask })).stdout).toBe(
      `2 messages added to ${home.path('box')}\n`,
    );
    expect(ask.mock.calls).toEqual([['Password (127.0.0.1:bo): ', { secret: true }]]);
    expect([dovecot.count('bo'), home.numbers('inbox')]).toEqual([0, []]);
    await runInProcess(home, ['inc', '-file', 'box']);
    expect(home.messages('inbox')).toEqual(TWO);
  });
});

describe('from mhpopd', () => {
  test('mhctl inc fetches the corpus', async () => {
    const site = new Site({ rc: 'incproc:\n' });
    const corpus = loadCorpus();
    site.home.fill('inbox', corpus);
    const port = (await site.start('mhpopd')).portOf('plain');
    const home = new Home();
    home.write('.netrc', `machine 127.0.0.1 login reader password "${SITE_PASSWORD}"\n`);
    const result = await home.mhctl(['inc', '-host', '127.0.0.1', '-port', `${port}`, '-silent']);
    expect(result).toMatchObject({ status: 0, stderr: '' });
    expectInbox(home, corpus);
    expect((await fetchFrom(home, port)).stderr).toBe('no mail to incorporate\n');
  });

  test('each way to log in works, with and without TLS', async () => {
    const site = new Site({ rc: 'incproc:\n' });
    const { settings, certFile } = await site.certificate();
    site.configure(settings);
    site.home.fill('inbox', TWO);
    const daemon = await site.start('mhpopd');
    const extra = { env: { SSL_CERT_FILE: certFile }, ask: async () => SITE_PASSWORD };
    const mechanisms = ['plain', 'login', 'cram-md5'].map((name) => ['-saslmech', name]);
    for (const args of [
      ['-apop'],
      ...mechanisms,
      ['-tls', '-sasl'],
      ['-initialtls', '-port', `${daemon.portOf('tls')}`],
    ]) {
      const home = new Home();
      const result = await fetchFrom(home, daemon.portOf('plain'), ['-user', 'reader', '-notruncate', ...args], extra);
      expect(result, args.join(' ')).toMatchObject({ status: 0, stderr: '' });
      expect(home.messages('inbox')).toEqual(TWO);
    }
  });

  test("a worker's built-in inc fetches with the user's password, given incprompt", async () => {
    const far = new Site({ rc: 'incproc:\n' });
    far.home.fill('inbox', TWO);
    const port = (await far.start('mhpopd')).portOf('plain');
    const near = new Site({
      profile: `inc: -host 127.0.0.1 -port ${port}\n`,
      rc: 'incproc: builtin\nincprompt: Password*\ninc-timeout: 0\n',
    });
    expect(await near.download()).toHaveLength(2);
    expect(near.home.messages('inbox')).toEqual(TWO);
  });
});

describe('from a scripted server', () => {
  const wire = (text) => `+OK\r\n${text.replace(/^\./gm, '..').replaceAll('\n', '\r\n')}.\r\n`;

  /** Holds two messages and has no CAPA. `replies` overrides the answer to a line, with text or a function. */
  async function serve(replies = {}) {
    const heard = [];
    const all = {
      greeting: '+OK\r\n',
      CAPA: '-ERR\r\n',
      STAT: '+OK 2 9\r\n',
      'RETR 1': wire(TWO[0]),
      'RETR 2': wire(TWO[1]),
      ...replies,
    };
    const server = net.createServer((socket) => {
      socket.write(all.greeting);
      readline
        .createInterface({ input: socket })
        .on('error', () => {})
        .on('line', (line) => {
          heard.push(line);
          const reply = all[line] ?? '+OK\r\n';
          if (typeof reply === 'string') socket.write(reply);
          else reply(socket);
        });
    });
    await once(server.listen(0, '127.0.0.1'), 'listening');
    onTestFinished(() => void server.close());
    return { port: server.address().port, heard };
  }

  test('a message that comes with no text is deleted only if it is listed as empty', async () => {
    const home = homeWithNetrc();
    const empty = '+OK\r\n.\r\n';
    const sizes = { 'LIST 1': '+OK 1 900\r\n', 'LIST 2': '+OK 2 0\r\n' };
    const { port, heard } = await serve({ 'RETR 1': empty, 'RETR 2': empty, ...sizes });
    const { stderr } = await home.mhctl(['inc', '-host', '127.0.0.1', '-port', `${port}`]);
    expect(stderr).toContain('message 1 stays on 127.0.0.1');
    expect(heard.filter((line) => line.startsWith('DELE'))).toEqual(['DELE 2']);
  });

  for (const [profile, file, entry, password, mode] of [
    ['', '.netrc', String.raw`login ann password a\ b`, 'a b'],
    ['', '.netrc', String.raw`login ann password a\\b`, String.raw`a\b`],
    ['', '.netrc', String.raw`login ann password "a\b\"c"`, 'ab"c'],
    ['', '.netrc', 'login ann passwd ab', 'ab'],
    ['', '.netrc', 'password ab,login ann', 'ab'],
    ['credentials: file:secrets\n', 'Mail/secrets', 'login ann password ab', 'ab'],
    ['credentials: File: secrets\n', 'secrets', 'login ann password ab', 'ab'],
    ['credentials: file-nopermcheck:secrets\n', 'secrets', 'login ann password ab', 'ab', 0o644],
  ]) {
    testWith('nmh')(`"${entry}" in ${file} is read as nmh reads it ${profile.trim()}`, async () => {
      const home = new Home({ profile });
      home.write(file, `machine 127.0.0.1 ${entry}\n`, mode);
      const { port, heard } = await serve({ STAT: '+OK 0 0\r\n' });
      const args = ['inc', '-host', '127.0.0.1', '-port', `${port}`, '-user', 'ann'];
      await home.nmh(args);
      await home.mhctl(args);
      expect(heard.filter((line) => line.startsWith('PASS'))).toEqual([`PASS ${password}`, `PASS ${password}`]);
    });
  }

  test('DELE comes only when all the mail is in the folder', async () => {
    const home = homeWithNetrc();
    let stored;
    const { port, heard } = await serve({
      'DELE 1'(socket) {
        stored = home.messages('inbox');
        socket.write('+OK\r\n');
      },
    });
    expect((await fetchFrom(home, port, ['-audit', 'log'])).status).toBe(0);
    expect(stored).toEqual(TWO);
    expect(heard.slice(-5)).toEqual(['RETR 1', 'RETR 2', 'DELE 1', 'DELE 2', 'QUIT']);
    expect(home.read('Mail/log')).toContain(' -host 127.0.0.1 -user ann\n');
  });

  test.each([[[]], [['-pack', 'box']]])(
    'a connection that breaks stores nothing and deletes nothing: %j',
    async (args) => {
      const home = homeWithNetrc();
      home.write('box', '');
      const { port, heard } = await serve({ 'RETR 2': (socket) => socket.end('+OK\r\nSubject: half\r\n') });
      expect(await fetchFrom(home, port, args)).toEqual({
        status: 1,
        stdout: '',
        stderr: '127.0.0.1 closed the connection\n',
      });
      expect([home.names('inbox'), home.read('box'), heard.at(-1)]).toEqual([[], '', 'RETR 2']);
    },
  );

  test('a server that falls silent is given up', async () => {
    vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout'] });
    onTestFinished(() => vi.useRealTimers());
    const { port } = await serve({ STAT: () => vi.advanceTimersByTime(120_000) });
    const result = await fetchFrom(homeWithNetrc(), port);
    expect(result).toMatchObject({ status: 1, stderr: '127.0.0.1 was silent for 120 seconds\n' });
  });

  test('nothing is deleted when the mail cannot be stored', async () => {
    const home = homeWithNetrc();
    home.write('Mail/file', '');
    const { port, heard } = await serve();
    expect((await fetchFrom(home, port, ['+file'])).stderr).toContain('cannot store mail');
    expect(heard.at(-1)).toBe('STAT');
  });

  test('a message that the server refuses stays there, and the others come', async () => {
    const home = homeWithNetrc();
    const { port, heard } = await serve({ 'RETR 1': '-ERR unreadable\r\n' });
    expect(await fetchFrom(home, port)).toMatchObject({
      status: 1,
      stderr: expect.stringMatching(/^message 1 stays.*unreadable/),
    });
    expect([home.messages('inbox'), heard.slice(-3)]).toEqual([[TWO[1]], ['RETR 2', 'DELE 2', 'QUIT']]);
  });

  test('a failed QUIT is reported, with the mail stored and listed', async () => {
    const home = homeWithNetrc();
    const { status, stdout, stderr } = await fetchFrom(home, (await serve({ QUIT: '-ERR disk\r\n' })).port);
    expect([status, home.messages('inbox')]).toEqual([1, TWO]);
    expect(stdout + stderr).toMatch(/two.*may stay on the server and come again.*disk/s);
  });

  test('XOAUTH2 takes its token from the configured command', async () => {
    const home = homeWithNetrc('oauth-token-command: /bin/echo token-%u-%h-%s\n');
    const answer = Buffer.from('user=ann\x01auth=Bearer token-ann-127.0.0.1-work\x01\x01').toString('base64');
    const args = ['-sasl', '-saslmech', 'xoauth2', '-authservice', 'work', '-snoop'];
    const accepting = await serve({ 'AUTH XOAUTH2': '+ \r\n' });
    const { status, stderr } = await fetchFrom(home, accepting.port, args);
    expect([status, accepting.heard[1]]).toEqual([0, answer]);
    expect(stderr).not.toContain(answer);
    const refusing = await serve({ 'AUTH XOAUTH2': '+ \r\n', [answer]: '+ e30=\r\n', '': '-ERR expired\r\n' });
    expect((await fetchFrom(home, refusing.port, args)).stderr).toContain('refused the login with XOAUTH2: expired');
  });

  test.each(
    [
      ['refused the login: wrong', [], { [`PASS ${PASSWORD}`]: '-ERR wrong\r\n' }],
      ['does not speak POP3; it said: 220 smtp', [], { greeting: '220 smtp\r\n' }],
      ['a reply line without end', [], { greeting: 'x'.repeat(200_000) }],
      ['gave no message count', [], { STAT: '+OK many\r\n' }],
      ['does not offer APOP', ['-apop']],
      ['offers none of the SASL mechanisms', ['-sasl']],
      ['-saslmech gssapi is not supported', ['-saslmech', 'gssapi']],
      ['needs the setting oauth-token-command', ['-saslmech', 'xoauth2']],
      [
        'oauth-token-command /bin/false failed: status 1',
        ['-saslmech', 'xoauth2'],
        {},
        'oauth-token-command: /bin/false\n',
      ],
      ['refused STLS', ['-tls'], { STLS: '-ERR no\r\n' }],
      ['sent data ahead of the TLS handshake', ['-tls'], { STLS: '+OK\r\n+OK\r\n' }],
      ['cannot run the proxy command', ['-proxy', '/no/such/program']],
      ['closed the connection', ['-proxy', '/bin/true']],
      ['-port nosuch is neither', ['-port', 'nosuch']],
    ].map(([error, args, replies, profile]) => ({ error, args, replies, profile })),
  )('says: $error', async ({ error, args, replies, profile }) => {
    const home = homeWithNetrc(profile);
    const { port, heard } = await serve(replies);
    expect(await fetchFrom(home, port, args)).toMatchObject({ status: 1, stderr: expect.stringContaining(error) });
    if (args.length > 0) expect(heard.join()).not.toContain(PASSWORD);
  });

  test('a line break in a user name is not sent', async () => {
    const { port, heard } = await serve();
    const result = await fetchFrom(new Home(), port, ['-user', 'a\r\nDELE 1'], { ask: async () => 'x' });
    expect([result.stderr, heard]).toEqual([expect.stringContaining('line break'), []]);
  });
});
