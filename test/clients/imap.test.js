// Real IMAP clients. Each reads the inbox, and puts its first message in +drafts.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import fs from 'node:fs';
import { ImapFlow } from 'imapflow';
import { expect } from 'vitest';
import { throughEveryWay } from '../support/client-matrix.js';
import { crlf } from '../support/clients.js';
import { message } from '../support/home.js';
import { run, testWith } from '../support/programs.js';

const MAIL = [
  message('eight bits', `Gr\xfc\xdfe \xe2\x82\xac\n${`${'0123456789'.repeat(90)}\n`.repeat(120)}`),
  message('like the protocol', '.\n)\na OK done\n* BYE {5}\nFrom here on\n\n'),
];
const bytesOf = (text) => Buffer.from(text, 'latin1');
const SASL = ['PLAIN', 'LOGIN', 'CRAM-MD5'];

const readingAndSaving = ({ read = crlf(MAIL.join('')), ...client }) =>
  throughEveryWay({
    program: 'mhimapd',
    counts: 'retrieved=\\d+',
    prepare: (site) => site.home.fill('inbox', MAIL.map(bytesOf)),
    check({ site, serial }, { bytes }) {
      expect(bytes.toString('latin1')).toBe(read);
      expect(site.home.messages('drafts', 'latin1')).toEqual(Array(serial).fill(MAIL[0]));
    },
    ...client,
  });

function curl({ site, method, mode, port, ca, password }) {
  const server = `${mode === 'implicit' ? 'imaps' : 'imap'}://localhost:${port}`;
  const tls = mode === 'none' ? [] : ['--ssl-reqd', '--cacert', ca];
  const args = [
    ...['-sS', '-u', `reader:${password}`, '--login-options', `AUTH=${method}`, ...tls, '--fail-early'],
    ...['-T', site.home.write('upload', bytesOf(crlf(MAIL[0]))), `${server}/drafts`, `${server}/INBOX;UID=[1-2]`],
  ];
  return run('curl', args, { env: site.home.env() });
}

testWith('openssl', 'curl')('curl', () => readingAndSaving({ methods: SASL, use: curl }));

const IMAPLIB = String.raw`
import imaplib, ssl, sys
method, mode, port, ca, password = sys.argv[1:]
context = ssl.create_default_context(cafile=ca)
imap = imaplib.IMAP4_SSL('localhost', port, ssl_context=context) if mode == 'implicit' else imaplib.IMAP4('localhost', port)
if mode == 'starttls':
    imap.starttls(context)
if method == 'USER':
    imap.login('reader', password)
elif method == 'PLAIN':
    imap.authenticate('PLAIN', lambda _: '\0reader\0' + password)
else:
    imap.login_cram_md5('reader', password)
imap.select()
mail = [imap.uid('FETCH', uid, '(RFC822)')[1][0][1] for uid in imap.uid('SEARCH', 'ALL')[1][0].split()]
sys.stdout.buffer.write(b''.join(mail))
assert imap.append('drafts', r'\Draft', 1600000000, mail[0])[0] == 'OK'
imap.logout()
`;

testWith('openssl', 'python3')("Python's imaplib", () =>
  readingAndSaving({
    methods: ['USER', 'PLAIN', 'CRAM-MD5'],
    use: ({ method, mode, port, ca, password }) => run('python3', ['-c', IMAPLIB, method, mode, port, ca, password]),
  }),
);

async function imapflow({ method, mode, port, ca, password }) {
  const client = new ImapFlow({
    host: '127.0.0.1',
    port,
    servername: 'mail.example.org',
    secure: mode === 'implicit',
    doSTARTTLS: mode === 'starttls',
    tls: { ca: fs.readFileSync(ca) },
    auth: { user: 'reader', pass: password, loginMethod: method === 'USER' ? 'LOGIN' : `AUTH=${method}` },
    qresync: true,
    logger: false,
  });
  // `connect` rejects with the same error.
  client.on('error', () => {});
  try {
    await client.connect();
    await client.mailboxOpen('INBOX');
    const fetched = await client.fetchAll('1:*', { envelope: true, bodyStructure: true, source: true });
    await client.append('drafts', fetched[0].source, ['\\Draft']);
    await client.logout();
    return { status: 0, bytes: Buffer.concat(fetched.map(({ source }) => source)), stdout: '', stderr: '' };
  } catch (error) {
    client.close();
    return { status: 1, stdout: '', stderr: error.stack };
  }
}

testWith('openssl')('imapflow', () => readingAndSaving({ methods: ['USER', 'PLAIN', 'LOGIN'], use: imapflow }));

/** mutt needs a terminal, which `script` gives it. Its status is 0 even without a login, so what it read counts. */
async function mutt({ site, serial, method, mode, port, ca, password }) {
  const output = site.path(`read${serial}`);
  const rc = site.home.write(
    'muttrc',
    `set folder=${mode === 'implicit' ? 'imaps' : 'imap'}://reader@localhost:${port} spoolfile=+INBOX
set imap_pass="${password}" imap_authenticators=${method}
set ssl_force_tls=${mode === 'none' ? 'no' : 'yes'} ssl_starttls=${mode === 'starttls' ? 'yes' : 'no'}
set ssl_ca_certificates_file=${ca} certificate_file=${site.path('accepted')}
set sort=mailbox-order pipe_sep="" wait_key=no confirmappend=no sleep_time=0 move=no quit=yes postponed=""
push "<tag-pattern>~A<enter><tag-prefix><pipe-message>cat > ${output}<enter><first-entry><copy-message>+drafts<enter><quit>"
`,
  );
  const env = site.home.env({ TERM: 'vt100', TMPDIR: site.directory });
  const child = spawn('script', ['-qec', `mutt -n -F ${rc} -f +INBOX`, '/dev/null'], { env, timeout: 50_000 });
  let stdout = '';
  child.stdout.on('data', (chunk) => {
    const hadAsked = stdout.includes('(r)eject');
    stdout += chunk;
    if (!hadAsked && stdout.includes('(r)eject')) child.stdin.write('r');
  });
  await once(child, 'close');
  const bytes = fs.existsSync(output) ? fs.readFileSync(output) : undefined;
  return { status: bytes ? 0 : 1, bytes, stdout, stderr: '' };
}

testWith('openssl', 'mutt', { bsdutils: 'script' })('mutt', () =>
  readingAndSaving({ methods: SASL, use: mutt, read: MAIL.join('') }),
);
