// The IMAP library's commands on messages, in one session.
import { describe, expect, test, vi } from 'vitest';
import { Flag, LIMITS } from '../../src/imap/index.ts';
import { literal } from '../support/imap-client.js';
import { message, play, start } from './server.js';

describe('FETCH', () => {
  test('gives UID once, takes a bare item, and takes * for the last message', async () => {
    const { inbox, select } = await start(4);
    inbox.remove([1, 4]);
    await play(
      await select(),
      `C: a UID FETCH 559:* (UID FLAGS uid)
       S: * 2 FETCH (UID 3 FLAGS ())
       S: a OK
       C: b uid fetch * rfc822.size
       S: * 2 FETCH (UID 3 RFC822.SIZE 57)
       S: b OK
       C: c FETCH *:1,2 UID
       S: * 1 FETCH (UID 2)
       S: * 2 FETCH (UID 3)
       S: c OK
       C: d UID FETCH 1,4:4294967295 FLAGS
       S: d OK
       C: e FETCH 3 UID
       S: e BAD`,
    );
  });

  test('cuts headers too, echoes only the origin, and counts CRLF', async () => {
    await play(
      await (await start(['Subject: one\nTo: a@example.org\n\nline\n'])).select(),
      `C: a FETCH 1 (BODY.PEEK[HEADER]<9.5> RFC822.SIZE BODY.PEEK[TEXT]<0.65536> BODY.PEEK[]<99.1>)
       S: * 1 FETCH (RFC822.SIZE 41 BODY[HEADER]<9> {5}¶one¶ BODY[TEXT]<0> {6}¶line¶ BODY[]<99> {0}¶)
       S: a OK
       C: b FETCH 1 body.peek[header.fields.not ("to" {2+}¶a])]<1.3>
       S: * 1 FETCH (BODY[HEADER.FIELDS.NOT (to "a]")]<1> {3}¶ubj)
       S: b OK`,
    );
  });

  test('answers each of two partial fetches from one origin', async () => {
    const client = await (await start(1)).select();
    expect(await client.ok('FETCH 1 (BODY.PEEK[]<0.4> BODY.PEEK[]<0.2> BODY.PEEK[]<0.4>)')).toEqual([
      '* 1 FETCH (BODY[]<0> {4}\r\nFrom BODY[]<0> {2}\r\nFr)',
    ]);
  });

  test("BODY[1.MIME] of an attached message is the part's header", async () => {
    const text =
      'Content-Type: multipart/mixed; boundary=b\n\n--b\nContent-Type: message/rfc822\n\nSubject: in\n\nhi\n--b--\n';
    await play(
      await (await start([text])).login('EXAMINE INBOX'),
      `C: a FETCH 1 (BODY[1.MIME] BODY[1.HEADER] BODY[1.1])
       S: * 1 FETCH (BODY[1.MIME] {32}¶Content-Type: message/rfc822¶¶ BODY[1.HEADER] {15}¶Subject: in¶¶ BODY[1.1] {2}¶hi)
       S: a OK`,
    );
  });

  test.each([
    ['BODY[TEXT]', true],
    ['BODY[HEADER]<0.1>', true],
    ['RFC822', true],
    ['RFC822.TEXT', true],
    ['RFC822.HEADER', false],
    ['BODY.PEEK[]', false],
    ['BODY', false],
  ])('%s sets \\Seen: %s', async (item, sets) => {
    const { inbox, select } = await start(1);
    const responses = await (await select()).ok(`FETCH 1 ${item}`);
    expect(responses.map((response) => response.startsWith('* 1 FETCH (FLAGS (\\Seen) '))).toEqual([sets]);
    expect((await inbox.refresh()).flags(0)).toBe(sets ? Flag.Seen : 0);
  });

  test('broken bytes and broken MIME stay inside their strings', async () => {
    const text = 'Subject: \xff\0")\r* BYE {3}\nFrom: <<"\nContent-Type: multipart/mixed; boundary="\n\n--\n\0';
    const [response, ...others] = await (await (await start([text])).select()).ok(
      'FETCH 1 (ENVELOPE BODYSTRUCTURE BODY.PEEK[])',
    );
    let outside = '';
    for (let rest = response; rest !== ''; ) {
      const [token, size] = /^\{(\d+)\}\r\n|^"(?:[ !#-[\]-~]|\\["\\])*"|^./s.exec(rest);
      if (token.length === 1) outside += token;
      rest = rest.slice(token.length + Number(size ?? 0));
    }
    expect(others).toEqual([]);
    expect(response).not.toContain('\0');
    expect(outside).toMatch(/^\* 1 FETCH \([A-Z\d ()[\]]*\)$/);
    expect(outside.split('(').length).toBe(outside.split(')').length);
  });

  test('INTERNALDATE has one exact form, in the zone that searches use', async ({ onTestFinished }) => {
    vi.stubEnv('TZ', 'America/St_Johns');
    onTestFinished(() => vi.unstubAllEnvs());
    const { deliver, select } = await start();
    for (const date of [Date.UTC(2020, 0, 2, 3, 4, 5), Date.UTC(2020, 0, 2, 3, 30), 1e18, Number.NaN])
      deliver('a', { date });
    const client = await select();
    const dates = await client.ok('FETCH 1:* INTERNALDATE');
    expect(dates[0]).toBe('* 1 FETCH (INTERNALDATE "01-Jan-2020 23:34:05 -0330")');
    for (const date of dates) expect(date).toMatch(/"\d\d-[A-Z][a-z]{2}-\d{4} \d\d:\d\d:\d\d [+-]\d{4}"/);
    expect(await client.ok('SEARCH ON 1-Jan-2020')).toEqual(['* SEARCH 1']);
    expect(await client.ok('SEARCH SINCE 2-Jan-2020 BEFORE 3-Jan-2020')).toEqual(['* SEARCH 2']);
  });

  test('a large message comes whole, beside other items', async () => {
    const body = `${'0123456789'.repeat(7)}\r\n`.repeat(40_000);
    const client = await (await start([`A: b\r\n\r\n${body}`])).select();
    const [response] = await client.ok('FETCH 1 (RFC822.HEADER BODY.PEEK[1] BODY BODY.PEEK[]<8.72000>)');
    const structure = `("text" "plain" ("charset" "us-ascii") NIL NIL "7bit" ${body.length} 40000)`;
    expect(response.replace(body, 'ALL').replace(body.slice(0, 72_000), 'SOME').toLowerCase()).toBe(
      `* 1 FETCH (RFC822.HEADER {8}\r\nA: b\r\n\r\n BODY[1] {${body.length}}\r\nALL BODY ${structure} BODY[]<8> {72000}\r\nSOME)`.toLowerCase(),
    );
  });
});

describe('STORE', () => {
  test('keywords match in any case, and a new one is announced before it is used', async () => {
    await play(
      await (await start(2)).select(),
      String.raw`C: a STORE 1 +FLAGS (\seen Work WORK)
       S: * FLAGS (\Answered \Flagged \Deleted \Seen \Draft WORK)
       S: * OK [PERMANENTFLAGS (\Answered \Flagged \Deleted \Seen \Draft WORK \*)]
       S: * 1 FETCH (FLAGS (\Seen WORK))
       S: a OK
       C: b UID STORE 2 FLAGS work \Draft
       S: * 2 FETCH (UID 2 FLAGS (\Draft WORK))
       S: b OK
       C: c STORE 1 -FLAGS.SILENT (wOrK other)
       S: c OK
       C: d SEARCH KEYWORD work
       S: * SEARCH 2
       S: d OK
       C: e STORE 2 FLAGS.SILENT (Home)
       S: * FLAGS (\Answered \Flagged \Deleted \Seen \Draft WORK Home)
       S: ...
       S: e OK`,
    );
  });

  test('a mailbox takes only so many keywords', async () => {
    const client = await (await start(1)).select();
    const keywords = Array.from({ length: LIMITS.keywords }, (_, i) => `k${i}`).join(' ');
    expect((await client.ok(`STORE 1 FLAGS (${keywords})`))[1]).toMatch(/ k499\)\]$/);
    expect(await client.send('STORE 1 +FLAGS (more)')).toEqual(['a NO [LIMIT]']);
    await client.ok('STORE 1 +FLAGS (K7)');
  });

  test('EXAMINE changes nothing', async () => {
    const { inbox, deliver, login } = await start();
    deliver(message(1), { flags: Flag.Deleted });
    const before = await inbox.refresh();
    const client = await login('CREATE other', 'EXAMINE INBOX', 'FETCH 1 BODY[]');
    for (const command of ['STORE 1 FLAGS ()', 'EXPUNGE', 'UID EXPUNGE 1', 'MOVE 1 other']) {
      expect(await client.send(command)).toEqual(['a NO']);
    }
    await client.ok('CLOSE');
    expect(await inbox.refresh()).toBe(before);
  });
});

test('COPY, MOVE and EXPUNGE give UIDs, and report removals before their OK', async () => {
  const { inbox, login } = await start(7);
  await play(
    await login('CREATE other', 'SELECT INBOX', 'STORE 1,5:7 FLAGS (\\Deleted)'),
    `C: a COPY 4,1:2 other
     S: a OK [COPYUID 8 1:2,4 1:3]
     C: b UID MOVE 2:3 other
     S: * OK [COPYUID 8 2:3 4:5]
     S: * 3 EXPUNGE
     S: * 2 EXPUNGE
     S: b OK
     C: c UID MOVE 2:3 other
     S: c OK
     C: d UID COPY 2:3 other
     S: d OK
     C: e MOVE 1 none
     S: e NO [TRYCREATE]
     C: f UID EXPUNGE 4:5
     S: * 3 EXPUNGE
     S: f OK
     C: g UNSELECT
     S: g OK
     C: h SELECT INBOX
     S: ...
     S: * 4 EXISTS
     S: ...
     S: h OK [READ-WRITE]
     C: i CLOSE
     S: i OK`,
  );
  const left = await inbox.refresh();
  expect([left.count, left.uid(0)]).toEqual([1, 4]);
});

describe('SEARCH', () => {
  const MAIL = [
    'Date: 1 Feb 2020 23:00 -0800\nSubject: =?utf-8?q?Gr=C3=BC=C3=9Fe?=\nMessage-ID: <1@example.org>\n\none\n',
    'Date: 2 Feb 2020 01:00 +0900\nTo: ann@example.org\nCc: bob@example.org\nBcc: cy@example.org\n\ntwo\n',
    'Date: 3 Feb 2020 12:00 +0000\nFrom: dee@example.org\nContent-Transfer-Encoding: base64\n\ndGhyZWU=\n',
  ];
  test.each([
    ['SEARCH DELETED', '* SEARCH'],
    ['UID SEARCH 1:2', '* SEARCH 2 3'],
    ['UID SEARCH *:*', '* SEARCH 4'],
    ['SEARCH UID 2,4 NOT 1', '* SEARCH 3'],
    ['SEARCH HEADER MESSAGE-ID <1@example.org>', '* SEARCH 1'],
    ['SEARCH OR SINCE 1-Jan-9000 OR UNSEEN FLAGGED', '* SEARCH 1 2 3'],
    ['SEARCH TO ann CC bob BCC cy', '* SEARCH 2'],
    ['SEARCH FROM dee BODY three', '* SEARCH 3'],
    ['SEARCH NOT (OR TEXT ann 3 UNSEEN)', '* SEARCH 1'],
    ['SEARCH SENTON 2-Feb-2020', '* SEARCH 2'],
    ['SEARCH OR SENTBEFORE 2-Feb-2020 SENTSINCE "3-feb-2020"', '* SEARCH 1 3'],
    [`SEARCH CHARSET UTF-8 SUBJECT ${literal('GR\xc3\x9c')}`, '* SEARCH 1'],
    [`SEARCH CHARSET ISO-8859-1 SUBJECT ${literal('gr\xfc')}`, '* SEARCH 1'],
    ['SEARCH RETURN () ALL', '* ESEARCH (TAG "a") ALL 1:3'],
    ['UID SEARCH RETURN (COUNT MIN MAX) ALL', '* ESEARCH (TAG "a") UID MIN 2 MAX 4 COUNT 3'],
    ['SEARCH RETURN (MIN ALL COUNT) DRAFT', '* ESEARCH (TAG "a") COUNT 0'],
  ])('%s', async (command, response) => {
    const { inbox, select } = await start(['gone', ...MAIL]);
    inbox.remove([1]);
    expect(await (await select()).ok(command)).toEqual([response]);
  });

  test('an unknown charset is NO', async () => {
    const client = await (await start()).select();
    expect(await client.send('SEARCH CHARSET what BODY a')).toEqual(['a NO [BADCHARSET (US-ASCII UTF-8)]']);
  });
});

test('commands work up to each limit, and are refused past it', async () => {
  const client = await (await start(1)).select();
  const commands = {
    searchDepth: [
      (n) => `SEARCH ${'OR BODY x '.repeat(n)}BODY y`,
      (n) => `SEARCH ${'NOT '.repeat(n)}ALL`,
      (n) => `SEARCH ${'('.repeat(n)}ALL${')'.repeat(n)}`,
    ],
    searchKeys: [(n) => `SEARCH${' ALL'.repeat(n)}`],
    fetchItems: [(n) => `FETCH 1 (UID${' FLAGS'.repeat(n - 1)})`],
    headerFields: [(n) => `FETCH 1 BODY[HEADER.FIELDS (a${' b'.repeat(n - 1)})]`],
  };
  for (const [limit, makers] of Object.entries(commands)) {
    for (const make of makers) {
      await client.ok(make(LIMITS[limit]));
      expect(await client.send(make(LIMITS[limit] + 1))).toEqual(['a BAD [LIMIT]']);
    }
  }
  await client.ok(`UID FETCH ${Array.from({ length: 100_000 }, (_, i) => 1_000_000 + 2 * i)} FLAGS`);
  expect(await client.send(`SEARCH BODY ${literal('b LOGOUT\r\n'.repeat(110_000))}`)).toEqual(['a BAD [TOOBIG]']);
  expect(await client.send(`NOOP${' '.repeat(LIMITS.commandBytes)}`)).toEqual(['* BYE [TOOBIG]']);
});
