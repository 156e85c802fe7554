// The SMTP dialogue, the drafts that it leaves, and what each outcome of sendproc means.
import fs from 'node:fs';
import { describe, expect, test } from 'vitest';
import { base64, crlf } from '../support/clients.js';
import { message } from '../support/home.js';
import { eventually, gate, PASSWORD, Site } from '../support/servers.js';

const letter = (subject, fields = '') =>
  `From: reader@example.org\nTo: friend@example.org\nSubject: ${subject}\n${fields}\nText.\n`;
const subjects = (texts) => texts.map((text) => /^Subject: (.*)/m.exec(text)[1]);
const visible = (directory) => fs.readdirSync(directory).filter((name) => !/^\.mhpopd(\.|-spare)/.test(name));

/** A site whose sendproc is this shell script. */
function withSendproc(body, rc = 'Draft-Folder: drafts') {
  const site = new Site();
  const script = site.home.script('post-it', typeof body === 'string' ? body : body(site.home));
  site.home.write('.mhpopdrc', `sendproc: ${script}\nsend-timeout: 0\n${rc}`);
  return site;
}

test('EHLO lists the extensions, and nothing is taken before AUTH', async () => {
  const client = await new Site().connectSmtp();
  const extensions = ['PIPELINING', '8BITMIME', 'ENHANCEDSTATUSCODES', 'AUTH PLAIN LOGIN CRAM-MD5', 'SIZE 104857600'];
  expect((await client.send('EHLO x')).split('\n').map((line) => line.slice(4))).toEqual([
    'mail.example.org',
    ...extensions,
  ]);
  for (const command of ['MAIL FROM:<a@example.org>', 'RCPT TO:<a@example.org>', 'DATA'])
    expect(await client.send(command)).toMatch(/^530 5.7.0/);
  for (const command of ['STARTTLS', 'XCLIENT LOGIN=reader', 'WIZ x'])
    expect(await client.send(command)).toMatch(/^500 /);
  expect([await client.send('AUTH PLAIN'), await client.send('*')]).toEqual([
    '334 ',
    '501 5.5.4 authentication cancelled',
  ]);
  expect(await client.login('reader', PASSWORD)).toMatch(/^235 2.7.0/);
  expect(await client.send('AUTH LOGIN')).toMatch(/^503 /);
});

test('a whole session in one write, with a half-close, is answered in order', async () => {
  const site = new Site({ rc: 'Draft-Folder: drafts\nsendproc:' });
  const client = await site.connectSmtp();
  const mail = (subject) =>
    `mail from:<reader@example.org> BODY=8BITMIME\nrcpt to:<friend@example.org>\ndata\n${crlf(letter(subject))}.\r\n`;
  client.socket.end(`helo x\nauth plain ${base64(`\0reader\0${PASSWORD}`)}\n${mail('één')}${mail('two')}quit\n`);
  expect((await client.rest()).map((line) => line.slice(0, 3)).join(' ')).toBe(
    '250 235 250 250 354 250 250 250 354 250 221',
  );
  expect(subjects(site.home.messages('drafts'))).toEqual(['één', 'two']);
});

test('a draft has LF line ends and Msg-Protect, in a Draft-Folder that is made with Folder-Protect', async () => {
  const site = new Site({
    profile: 'Draft-Folder: +out/drafts\nMsg-Protect: 0640\nFolder-Protect: 750',
    rc: 'sendproc:',
  });
  const { home } = site;
  const client = await site.smtp();
  await client.submit(message('one', '.dot\nbare\rCR\n'));
  expect(home.read('Mail/out/drafts/1')).toMatch(/^[^\r]*\n\n\.dot\nbare\rCR\n$/);
  expect(
    ['out', 'out/drafts', 'out/drafts/1'].map((name) => fs.statSync(home.path(`Mail/${name}`)).mode & 0o777),
  ).toEqual([0o750, 0o750, 0o640]);
  home.write('Mail/out/drafts/2', letter('by hand'));
  await client.submit(letter('three'));
  expect(subjects(home.messages('out/drafts'))).toEqual(['one', 'by hand', 'three']);
});

test('with no Draft-Folder the file draft is used, and an unsent one is never overwritten', async () => {
  const site = new Site({ rc: 'sendproc:' });
  const { home } = site;
  home.write('Mail/draft', letter('by hand'));
  const client = await site.smtp();
  for (const subject of ['one', 'two', 'three']) await client.submit(letter(subject));
  const aside = visible(home.path('Mail')).filter((name) => name.startsWith('draft.unsent-'));
  expect(subjects(aside.map((name) => home.read(`Mail/${name}`))).sort()).toEqual(['by hand', 'one', 'two']);
  expect(subjects([home.read('Mail/draft')])).toEqual(['three']);
});

test('submissions at once take turns with the single draft', async () => {
  const site = withSendproc('/bin/sleep 0.05; /bin/grep ^Subject "$1" >> sent; /bin/rm "$1"', '');
  await site.start('mhsmtpd');
  const names = ['a', 'b', 'c', 'd', 'e'];
  const replies = await Promise.all(names.map(async (name) => (await site.smtp()).submit(letter(name))));
  expect(new Set(replies)).toEqual(new Set(['250 2.0.0 sent']));
  expect(subjects(site.home.read('sent').trim().split('\n')).sort()).toEqual(names);
});

test.each(['reset', 'half-close', 'close'])(
  'a %s during DATA sends nothing, and leaves no file or descriptor',
  async (how) => {
    const site = withSendproc(': > ran');
    const client = await site.smtp();
    const [worker] = site.mhsmtpd.children(/worker reader/);
    await client.begin();
    client.write(crlf(letter('cut short')) + 'x\r\n'.repeat(50_000));
    await eventually(() => expect(site.home.names('drafts')).toHaveLength(1));
    client.socket[{ reset: 'resetAndDestroy', 'half-close': 'end', close: 'destroy' }[how]]();
    await site.mhsmtpd.waitFor(/disconnect .*submitted=0/);
    expect([site.home.names('drafts'), site.home.exists('ran')]).toEqual([[], false]);
    const open = fs.readdirSync(`/proc/${worker}/fd`).map((fd) => fs.readlinkSync(`/proc/${worker}/fd/${fd}`));
    expect(open.filter((file) => file.startsWith(site.directory))).toEqual([]);
  },
);

describe('sendproc', () => {
  test('gets the draft, with addresses as the client sent them', async () => {
    const site = withSendproc('echo "$*" > args');
    expect(await (await site.smtp()).submit(letter('one'), { to: ['Ann@xn--bcher-kva.example.org'] })).toBe(
      '250 2.0.0 sent',
    );
    expect(site.home.read('args')).toBe(`${site.home.path('Mail/drafts/1')}\n`);
    expect(site.home.read('Mail/drafts/1')).toMatch(/^[BD]cc: Ann@xn--bcher-kva.example.org$/m);
  });

  test.each([
    ['with a Draft-Folder', 'Draft-Folder: drafts', 'Mail/drafts'],
    ['without one', '', 'Mail'],
  ])('that fails gives 451 on one clean line, and a retry replaces the draft, %s', async (_name, rc, directory) => {
    const site = withSendproc(
      `[ -e works ] && exec /bin/rm "$1"; printf 'no route\\r\\n250 OK\\033[1m\\n'; exit 1`,
      rc,
    );
    const drafts = () =>
      subjects(
        visible(site.home.path(directory))
          .filter((name) => name !== 'inbox')
          .map((name) => site.home.read(`${directory}/${name}`)),
      ).sort();
    const client = await site.smtp();
    const [withId, withoutId] = [letter('id', 'Message-ID: <1@example.org>\n'), letter('no id')];
    for (const text of [withId, withoutId, withId, withoutId])
      expect(await client.submit(text)).toBe('451 4.3.0 not sent: no route; 250 OK [1m');
    expect(drafts()).toEqual(['id', 'no id']);
    site.home.write('works', '');
    expect(await client.submit(withId)).toBe('250 2.0.0 sent');
    expect(drafts()).toEqual(['no id']);
  });

  test('that is missing, or killed, is a temporary failure that says so', async () => {
    const site = withSendproc('kill -TERM $$');
    expect(await (await site.smtp()).submit(letter('one'))).toMatch(/^451 .*killed by SIGTERM$/);
    site.home.write('.mhpopdrc', 'sendproc: /no/such/sender');
    expect(await (await site.smtp()).submit(letter('one'))).toMatch(
      /^451 .*sendproc: \/no\/such\/sender is no executable/,
    );
  });

  test('that outlasts send-timeout gives 250, and its later failure a notice in the inbox', async () => {
    let slow;
    const site = withSendproc((home) => {
      slow = gate(home);
      return `${slow.wait}; echo relay down; exit 1`;
    }, 'Draft-Folder: drafts\nsend-timeout: 0.1');
    const client = await site.smtp();
    expect(await client.submit(letter('=?UTF-8?Q?Gr=C3=BC=C3=9Fe=0ABcc:_x?='))).toMatch(/^250 .*still being sent/);
    client.close();
    slow.open();
    await eventually(() => expect(site.home.numbers('inbox')).toEqual([1]));
    const [notice] = site.home.messages('inbox');
    for (const part of [
      'Subject: Your message was not sent\n',
      '"Grüße Bcc: x"',
      'relay down',
      site.home.path('Mail/drafts/1'),
    ])
      expect(notice).toContain(part);
    expect(site.home.numbers('drafts')).toEqual([1]);
  });

  test("that outlasts the client's timeout still gets its true reply", async () => {
    const site = withSendproc('/bin/sleep 2.2');
    await site.start('mhsmtpd', ['-t', '1']);
    expect(await (await site.smtp()).submit(letter('slow'))).toBe('250 2.0.0 sent');
  });
});
