// Submissions that go out through the real send of nmh, and of mmh.
import { randomBytes } from 'node:crypto';
import fs from 'node:fs';
import { describe, expect } from 'vitest';
import { message } from '../support/home.js';
import { MMH_PACKAGE, unpackMmh } from '../support/mmh.js';
import { run, testWith } from '../support/programs.js';
import { PASSWORD, Site, sink } from '../support/servers.js';

const test = testWith('nmh');
const attachment = randomBytes(30_000).toString('base64').replace(/.{72}/g, '$&\n');
const THUNDERBIRD = `Content-Type: multipart/mixed; boundary="------------0rdinaryB0undary"
Message-ID: <6f1c0b52@example.org>
Date: Tue, 6 Jan 2026 10:11:12 +0100
MIME-Version: 1.0
User-Agent: Mozilla Thunderbird
Content-Language: en-US
To: =?UTF-8?B?SsO2cmc=?= <friend@example.org>
Cc: "Copy, A." <copy@example.org>
From: Reader <reader@example.org>
References: <earlier@example.org>
Subject: =?UTF-8?B?R3LDvMOfZQ==?=

This is a multi-part message in MIME format.
--------------0rdinaryB0undary
Content-Type: text/plain; charset=UTF-8; format=flowed
Content-Transfer-Encoding: 7bit

See the file.
.
From here on.

--------------0rdinaryB0undary
Content-Type: application/octet-stream; name="data.bin"
Content-Transfer-Encoding: base64

${attachment}

--------------0rdinaryB0undary--
`;
const EVERYONE = ['friend@example.org', 'copy@example.org', 'blind@example.org'];
const headerOf = (text) => text.slice(0, text.indexOf('\n\n') + 1);
const bodyOf = (text) => text.slice(text.indexOf('\n\n') + 2);

async function overSmtp(sinkOptions, profile = '') {
  const next = await sink(sinkOptions);
  const site = new Site({
    profile: `Draft-Folder: drafts\nsend: -mts smtp -server 127.0.0.1 -port ${next.port}\n${profile}`,
    rc: 'relay:\nsend-timeout: 0',
  });
  return { site, received: next.received };
}

/** A sendmail that stores its arguments and input. `calls` also works out the recipients, as `sendmail -t` would. */
function recordingSendmail(home) {
  home.mkdir('calls');
  const program = home.script('sendmail', `{ echo "$*"; /bin/cat; } > ${home.path('calls')}/$$`);
  const calls = () =>
    fs.readdirSync(home.path('calls')).map((name) => {
      const [, args, text] = /^(.*)\n([\s\S]*)/.exec(home.read(`calls/${name}`, 'latin1'));
      const fields = headerOf(text).match(/^(to|cc|bcc):.*(\n\s.*)*/gim) ?? [];
      const named = args.split(' ').includes('-t') ? fields.join(' ') : args.replace(/-f \S+/, '');
      return { args, text, to: named.match(/[\w.]+@example.org/g) };
    });
  return { program, calls };
}

function overPipe(profile = '') {
  const site = new Site({ rc: 'relay:\nsend-timeout: 0' });
  const { program, calls } = recordingSendmail(site.home);
  site.home.write('.mh_profile', `Path: Mail\nsend: -mts sendmail/pipe -sendmail ${program}\n${profile}`);
  return { site, calls };
}

async function swaks(site, mechanism) {
  site.mhsmtpd ??= await site.start('mhsmtpd');
  const auth = ['--auth', mechanism, '--auth-user', 'reader', '--auth-password', PASSWORD];
  const envelope = ['--from', 'reader@example.org', '--to', EVERYONE.join(',')];
  const data = ['--data', `@${site.home.write('message', THUNDERBIRD.trimEnd())}`];
  const server = ['--server', `127.0.0.1:${site.mhsmtpd.port}`, '--pipeline'];
  const result = await run('swaks', [...server, ...auth, ...envelope, ...data], { env: site.home.env() });
  expect(result.status, result.stdout.slice(-1000)).toBe(0);
}

describe.each(['PLAIN', 'LOGIN', 'CRAM-MD5'])("Thunderbird's message, sent by swaks with %s,", (mechanism) => {
  testWith('nmh', 'swaks')('reaches an SMTP server through send', async () => {
    const { site, received } = await overSmtp();
    await swaks(site, mechanism);
    expect(received).toHaveLength(1);
    const [{ from, to, text }] = received;
    expect([from, to.toSorted()]).toEqual(['reader@example.org', EVERYONE.toSorted()]);
    expect(bodyOf(text)).toBe(bodyOf(THUNDERBIRD));
    expect(text).not.toContain('blind@');
    const header = headerOf(text);
    expect(header).toContain('X-Original-Message-ID: <6f1c0b52@example.org>\n');
    expect(header).toContain('X-Original-Date: Tue, 6 Jan 2026 10:11:12 +0100\n');
    expect(header).toMatch(/^References: <earlier@example.org>\s+<6f1c0b52@example.org>$/m);
    expect(header).toMatch(/^Message-ID: <(?!6f1c)/m);
    expect(header).toContain('Subject: =?UTF-8?B?R3LDvMOfZQ==?=\n');
    expect(header).toContain('To: =?UTF-8?B?SsO2cmc=?= <friend@example.org>\n');
    expect(header).toContain('Cc: "Copy, A." <copy@example.org>\n');
    expect(site.home.names('drafts')).toEqual([',1']);
  });

  testWith('nmh', 'swaks')('reaches sendmail under mts: sendmail/pipe', async () => {
    const { site, calls } = overPipe();
    await swaks(site, mechanism);
    expect(calls()).toMatchObject([{ args: `-i -f reader@example.org -- ${EVERYONE.join(' ')}` }]);
    const [{ text }] = calls();
    expect(bodyOf(text)).toBe(bodyOf(THUNDERBIRD));
    expect(text).not.toContain('blind@');
    expect(text).toContain('X-Original-Message-ID: <6f1c0b52@example.org>\n');
  });
});

const toFriend = (fields, body = 'Hello.\n') => `From: reader@example.org\nTo: friend@example.org\n${fields}\n${body}`;

test('Received and Return-Path are kept under other names, and the body gains no line', async () => {
  const { site, received } = await overSmtp();
  const body = '\nAfter an empty line.\n#<text/plain\n';
  const text = toFriend('Received: from a.example.org;\n\tyesterday\nReturn-Path: <x@example.org>\n', body);
  expect(await (await site.smtp()).submit(text, { from: 'bounces@example.org' })).toBe('250 2.0.0 sent');
  expect(received[0].from).toBe('bounces@example.org');
  expect(received[0].text).toContain('X-Original-Received: from a.example.org;\n\tyesterday\nX-Original-Return-Path:');
  expect(bodyOf(received[0].text)).toBe(body);
});

test("a client's header is text, never an order to MH", async () => {
  const { site, received } = await overSmtp({}, 'Aliasfile: aliases');
  const secret = site.home.write('secret', 'the-secret-itself\n');
  site.home.write('Mail/aliases', 'friend: aliased@example.org\nfriend@example.org: aliased@example.org\n');
  site.home.mkdir('Mail/outbox');
  for (const name of ['Attach', 'attach ', 'Nmh-Attachment']) {
    expect(await (await site.smtp()).submit(toFriend(`${name}: ${secret}\n`))).toMatch(/^554 .*asks for an attachment/);
  }
  const orders = `Fcc: +outbox\nDcc: dcc@example.org\nBcc: bcc@example.org\nEnvelope-From: forged@example.org\n`;
  expect(await (await site.smtp()).submit(toFriend(orders, `#text/plain ${secret}\n`))).toMatch(/^250/);
  expect(received.map(({ from, to }) => [from, to])).toEqual([['reader@example.org', ['friend@example.org']]]);
  expect(received[0].text).not.toMatch(/the-secret-itself|[bd]cc@|outbox|forged/);
  expect(site.home.numbers('outbox')).toEqual([]);
});

describe('what nmh would send wrongly goes by the built-in send, unchanged, to the envelope alone:', () => {
  for (const [name, rest] of Object.entries({
    'a redirect': `Resent-From: reader@example.org\nResent-To: friend@example.org\n${message('old')}`,
    'a To that is not in the envelope': 'From: reader@example.org\nTo: friend@example.org, other@example.org\n\nHi.\n',
    'a Latin-1 subject beside a hidden recipient': 'From: reader@example.org\nSubject: \xe4\n\nHi.\n',
    'an MH alias': 'From: reader@example.org\nTo: friend\n\nHi.\n',
    'a NUL byte': toFriend('', `${'x\n'.repeat(100_000)}before\0after\n`),
  })) {
    test(name, async () => {
      const text = `Date: Tue, 6 Jan 2026 10:11:12 +0100\nMessage-ID: <1@example.org>\n${rest}`;
      const overTcp = await overSmtp();
      expect(await (await overTcp.site.smtp()).submit(text)).toBe('250 2.0.0 sent');
      expect(overTcp.received).toMatchObject([{ to: ['friend@example.org'], text }]);
      const piped = overPipe();
      expect(await (await piped.site.smtp()).submit(text)).toBe('250 2.0.0 sent');
      expect(piped.calls()).toMatchObject([{ args: '-i -f reader@example.org -- friend@example.org', text }]);
    });
  }
});

test('without a way for the built-in send, other addresses are taken out of the header, and a NUL is refused', async () => {
  const { site, received } = await overSmtp({}, 'postproc: /usr/lib/mh/post');
  const client = await site.smtp();
  expect(
    await client.submit(`Resent-To: resent@example.org\nFrom: reader@example.org\nTo: other@example.org\n\nHi.\n`),
  ).toMatch(/^250/);
  expect(received[0].to).toEqual(['friend@example.org']);
  expect(received[0].text).toContain('X-Original-To: other@example.org\n');
  expect(await client.submit(toFriend('', 'a\0b\n'))).toMatch(/^554 5.6.1 .*NUL/);
  expect(await client.begin({ to: ['"odd"@example.org'] })).toMatch(/^553 /);
  expect(received).toHaveLength(1);
});

test('a dot between bare LFs stays data all the way', async () => {
  const { site, received } = await overSmtp();
  const client = await site.smtp();
  await client.begin();
  const body = 'one\n.\nMAIL FROM:<x@example.org>\r\ntwo\n.\r\nthree\r\n.\nfour\n';
  expect(await client.send(`To: friend@example.org\r\n\r\n${body}\r\n.`)).toMatch(/^250/);
  expect(received.map(({ text }) => bodyOf(text))).toEqual([`${body.replaceAll('\r', '')}\n`]);
});

test('a 5xx from the next hop is 554 and a 4xx is 451, each on one line, and the drafts are kept', async () => {
  const { site, received } = await overSmtp({ refuse: { 'gone@example.org': 550, 'busy@example.org': 450 } });
  const client = await site.smtp();
  const to = (address) => client.submit(`From: reader@example.org\nTo: ${address}\n\nHi.\n`, { to: [address] });
  expect(await to('gone@example.org')).toMatch(/^554 5.0.0 not sent: .*550 not here[ -~]*$/);
  expect(await to('busy@example.org')).toMatch(/^451 4.3.0 not sent: .*450 not here[ -~]*$/);
  expect([site.home.numbers('drafts'), received]).toEqual([[1, 2], []]);
});

test('a thousand blind recipients all get it', async () => {
  const { site, received } = await overSmtp();
  const to = Array.from({ length: 1000 }, (_, index) => `blind-recipient-${index}@example.org`);
  const text = 'From: reader@example.org\nTo: undisclosed-recipients:;\n\nHi.\n';
  expect(await (await site.smtp()).submit(text, { to })).toBe('250 2.0.0 sent');
  expect(received.flatMap((each) => each.to).toSorted()).toEqual(to.toSorted());
  expect(received[0].text).not.toContain('blind-recipient');
});

test("with no sendproc the draft is kept, ready for the user's own send", async () => {
  const { site, received } = await overSmtp();
  site.home.write('.mhpopdrc', 'sendproc:');
  expect(await (await site.smtp()).submit(THUNDERBIRD, { to: EVERYONE })).toBe('250 2.0.0 kept as a draft');
  expect(received).toEqual([]);
  expect(await site.home.nmh(['send', '-draftfolder', '+drafts', '1'])).toMatchObject({ status: 0, stderr: '' });
  expect(received[0].to.toSorted()).toEqual(EVERYONE.toSorted());
});

testWith({ file: MMH_PACKAGE, hint: 'run scripts/fetch-mmh.sh' })(
  'mmh incorporates, sorts, removes and sends',
  async () => {
    const site = new Site({ settings: 'mh-profile: .mmh/profile' });
    const { home } = site;
    const bin = await unpackMmh(site.path('mmh'));
    const { program, calls } = recordingSendmail(home);
    home.write('.mmh/profile', `Path: Mail\nDraft-Folder: drafts\nsendmail: ${program}\ninc: -form =%(msg)\n`);
    home.write(
      '.mhpopdrc',
      `mh-Path: ${bin}\nenvpath: ${bin}:/usr/bin:/bin\nMailDrop: drop\nrmmproc: rmm\nrelay:\nsend-timeout: 0`,
    );
    // Its own copy is under /etc, where it is not installed.
    home.write('.mmh/pick.default', '%(msg)\n');
    home.write('Mail/.pick', 'lists: pick -subject list\n');
    home.write(
      'Mail/drop',
      ['list', 'keep', 'drop'].map((subject) => `From x Thu Jan  1 00:00:00 2026\n${message(subject)}\n`).join(''),
    );
    const subjects = (folder) => home.messages(folder).map((text) => /Subject: (.*)/.exec(text)[1]);

    const client = await site.pop3();
    await client.send('DELE 2');
    expect(await client.quit()).toBe('+OK bye');
    expect([subjects('inbox'), subjects('lists'), subjects('trash'), home.read('Mail/drop')]).toEqual([
      ['keep'],
      ['list'],
      ['drop'],
      '',
    ]);

    expect(await (await site.smtp()).submit(THUNDERBIRD, { to: EVERYONE })).toBe('250 2.0.0 sent');
    expect(
      calls()
        .flatMap(({ to }) => to)
        .toSorted(),
    ).toEqual(EVERYONE.toSorted());
    expect(bodyOf(calls()[0].text)).toBe(bodyOf(THUNDERBIRD));
    expect(calls()[0].text).not.toContain('blind@');
    expect(subjects('trash')).toHaveLength(2);

    // mmh has no way to name a reverse path.
    expect(await (await site.smtp()).submit(THUNDERBIRD, { from: '', to: EVERYONE })).toBe('250 2.0.0 sent');
    expect(calls().map(({ args }) => args)).toContain(`-i -f <> -- ${EVERYONE.join(' ')}`);
  },
);
