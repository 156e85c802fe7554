import { describe, expect, test } from 'vitest';
import { MAX_ADDRESSES } from '../../../src/imap/content/envelope.ts';
import { MessageContent, storedMessage } from '../../../src/imap/content/index.ts';
import { MAX_PARAMETERS } from '../../../src/message/mime-fields.ts';
import { MAX_DEPTH, MAX_PARTS } from '../../../src/message/mime-scanner.ts';
import { mailboxInProcess, sectionText } from './mailboxes.js';
import { assertStructure, listParts } from './reply-values.js';
import { MIXED, multipart } from './samples.js';

const fetch = async (text, item) => (await mailboxInProcess([text]).fetch([1], [item]))[0][0];
const ASCII = ['charset', 'us-ascii'];

describe('ENVELOPE', () => {
  test('has groups, routes and comment names, and From stands in for Sender and Reply-To', async () => {
    const ann = [['Ann "A" Example', null, 'ann', 'example.org']];
    const groupEnd = [null, null, null, null];
    expect(await fetch(MIXED, 'ENVELOPE')).toEqual([
      'Wed, 17 Jul 2024 23:30:00 -0700',
      'a folded =?utf-8?q?s=C3=BCbject?=',
      ann,
      ann,
      ann,
      [
        [null, null, 'team', null],
        [null, null, 'bob', 'example.org'],
        ['Eve', '@a.example.org,@b.example.org', 'eve', 'example.org'],
        groupEnd,
        ['Cy', null, 'cy', 'example.org'],
      ],
      [[null, null, 'undisclosed', null], groupEnd],
      null,
      '<0@example.org>',
      '<1@example.org>',
    ]);
  });

  test('gives 8-bit text as a literal, NUL as 0x80, and quotes with a backslash', () => {
    const message = storedMessage(Buffer.from('Date: ")\\\nSubject: \xfc\0\nMessage-ID: a\rb\n\n', 'latin1'));
    expect(new MessageContent().envelope(message)).toBe(
      '("\\")\\\\" {2}\r\n\xfc\x80 NIL NIL NIL NIL NIL NIL NIL {3}\r\na\rb)',
    );
  });

  test('has the addresses of repeated fields', async () => {
    const envelope = await fetch('To: a@example.org\nTo: b@example.org\n\n', 'ENVELOPE');
    expect(envelope[5].map((address) => address[2])).toEqual(['a', 'b']);
  });
});

describe('BODYSTRUCTURE', () => {
  test('has every extension field, and BODY has none', async () => {
    const [text, pdf, attached, ...rest] = await fetch(MIXED, 'BODYSTRUCTURE');
    const basic = ['application', 'pdf', ['name', 'a b.pdf'], '<2@example.org>', 'the bill', 'base64', 8];
    expect(text).toEqual(['text', 'plain', ASCII, null, null, '7bit', 9, 1, null, null, null, null]);
    expect(pdf).toEqual([
      ...basic,
      'Q2hlY2sgSW50ZWdyaXR5IQ==',
      ['attachment', ['size', '6', 'filename*', "utf-8''%C3%BC.pdf"]],
      ['en', 'de'],
      'https://example.org/b.pdf',
    ]);
    expect(attached[7][1]).toBe('attached');
    expect(rest).toEqual(['mixed', ['boundary', 'out'], null, ['en'], null]);
    expect(await fetch(MIXED, 'BODY')).toEqual([text.slice(0, 8), basic, expect.any(Array), 'mixed']);
  });

  test('shows the text of a multipart whose boundary never comes', async () => {
    const message = multipart('b', '--c\n\nhello\n');
    expect((await fetch(message, 'BODY'))[0]).toEqual(['text', 'plain', ASCII, null, null, '7bit', 14, 3]);
    expect(await fetch(message, 'BODY[1]')).toBe('--c\r\n\r\nhello\r\n');
  });

  test.each([
    "boundary*0*=us-ascii''%3D_aa; boundary*1*=bb",
    "boundary*1=bb; BOUNDARY*0*=us-ascii'en'%3d_aa",
    "boundary*=''%3D_aabb",
    'boundary*0="=_aa"; boundary*1*=%62b',
  ])('finds both parts with %s', async (parameters) => {
    const body = '--=_aabb\n\none\n--=_aabb\nContent-Type: application/pdf\n\ntwo\n--=_aabb--\n';
    const message = `Content-Type: multipart/mixed; ${parameters}\n\n${body}`;
    const [first, second, subtype] = await fetch(message, 'BODY');
    expect([first[1], second[1], subtype]).toEqual(['plain', 'pdf', 'mixed']);
    expect([await fetch(message, 'BODY[1]'), await fetch(message, 'BODY[2]')]).toEqual(['one', 'two']);
  });

  test.each([
    ['', '', 0],
    ['\n', '', 0],
    ['some\nwords\n', 'some\r\nwords', 1],
  ])('gives a multipart that closes after %j one part without the boundary', async (before, text, lines) => {
    const message = multipart('b', `--b\n${multipart('c', `${before}--c--\n`, 'related')}--b\n\ntwo\n--b--\n`);
    const [inner] = await fetch(message, 'BODY');
    expect(inner).toEqual([['text', 'plain', ASCII, null, null, '7bit', text.length, lines], 'related']);
    expect([await fetch(message, 'BODY[1.1]'), await fetch(message, 'BODY[2]')]).toEqual([text, 'two']);
  });

  test.each(['; ', '', 'pdf; ', 'application/; '])('keeps the name behind the type %j', async (type) => {
    const body = await fetch(`Content-Type: ${type}name="a.pdf"\n\n`, 'BODY');
    expect(body.slice(0, 3)).toEqual(['text', 'plain', ['name', 'a.pdf', ...ASCII]]);
  });

  test.each(['; ', ''])('keeps the file name behind the disposition %j', async (type) => {
    const structure = await fetch(`Content-Disposition: ${type}filename="a.pdf"\n\n`, 'BODYSTRUCTURE');
    expect(structure[9]).toEqual(['attachment', ['filename', 'a.pdf']]);
  });

  test('joins the pieces of a parameter, and encodes the plain ones if another is encoded', async () => {
    const body = await fetch(`Content-Type: a/b; t*1=" %"; t*0*=utf-8''a; gap*0=a; gap*2=c\n\n`, 'BODY');
    expect(body[2]).toEqual(['t*', "utf-8''a%20%25", 'gap*0', 'a', 'gap*2', 'c']);
  });

  test('takes a Content-Type that is none for plain text, and reads parameters that lack their quotes', async () => {
    expect((await fetch('Content-Type: html\n\n', 'BODY')).slice(0, 3)).toEqual(['text', 'plain', ASCII]);
    const body = await fetch('Content-Type: a/b; name=my voil\xc3\xa0.pdf; x=-=_1 y=2;; z\n\n', 'BODY');
    expect(body[2]).toEqual(['name', 'my voil\xc3\xa0.pdf', 'x', '-=_1', 'y', '2']);
  });
});

describe('sections', () => {
  const innerHeader =
    'From: Inner <inner@example.org>\r\nSubject: attached\r\nContent-Type: multipart/alternative; boundary=in\r\n\r\n';

  test.each([
    ['BODY[1]', 'one\r\n.two'],
    ['BODY[1.MIME]', '\r\n'],
    ['BODY[2]', 'c2VjcmV0'],
    ['BODY[3.HEADER]', innerHeader],
    ['BODY[3.HEADER.FIELDS (subject)]', 'Subject: attached\r\n\r\n'],
    ['BODY[3.HEADER.FIELDS.NOT (FROM content-type)]', 'Subject: attached\r\n\r\n'],
    ['BODY[3.TEXT]<0.6>', '--in\r\n'],
    ['BODY[3.2]', '<p>html inside</p>'],
    ['BODY[3.2.MIME]', 'Content-Type: text/html; charset=utf-8\r\n\r\n'],
    [
      'BODY[HEADER.FIELDS (subject CC)]',
      'Cc: undisclosed:;\r\nSubject: a  folded\r\n\t=?utf-8?q?s=C3=BCbject?=\r\n\r\n',
    ],
    ['BODY[HEADER.FIELDS (None)]', '\r\n'],
    ['BODY[1]<5.100>', '.two'],
    ['BODY[1]<9.1>', ''],
    ['BODY[]<4000000000.1>', ''],
    ['BODY[4]', ''],
    ['BODY[1.1]', ''],
    ['BODY[1.HEADER]', ''],
  ])('%s', async (item, expected) => {
    expect(await fetch(MIXED, item)).toBe(expected);
  });

  test("BODY[1.MIME] of an attached message is the part's header, not the message's", async () => {
    const message = multipart('b', '--b\nContent-Type: message/rfc822\n\nSubject: inner\n\ntext\n--b--\n');
    expect(await fetch(message, 'BODY[1.MIME]')).toBe('Content-Type: message/rfc822\r\n\r\n');
    expect(await fetch(message, 'BODY[1.HEADER]')).toBe('Subject: inner\r\n\r\n');
    expect(await fetch(message, 'BODY[1.1]')).toBe('text');
  });

  test('partial fetches apply to headers too, and count CRLF', async () => {
    const message = 'A: 1\nB: 2\n\nbody\n';
    expect(await fetch(message, 'BODY[HEADER]<4.5>')).toBe('\r\nB: ');
    expect(await fetch(message, 'BODY[HEADER.FIELDS (B)]<3.3>')).toBe('2\r\n');
    expect(await fetch(message, 'BODY[]<5.2>')).toBe('\nB');
    expect(await fetch(message, 'RFC822.SIZE')).toBe(20);
  });

  test('a header without an empty line is given without one', async () => {
    expect(await fetch('A: 1\n', 'BODY[HEADER.FIELDS (A)]')).toBe('A: 1\r\n');
    expect(await fetch('A: 1\n', 'BODY[TEXT]')).toBe('');
  });

  test('the dashes of an MH draft end its header', async () => {
    const draft = 'To: a@example.org\n--------\nSubject: none\n\nmore\n';
    expect(await fetch(draft, 'BODY[TEXT]')).toBe('Subject: none\r\n\r\nmore\r\n');
    expect((await fetch(draft, 'ENVELOPE'))[1]).toBe(null);
  });

  test('an unfinished last line gets a CRLF if the size counts one', () => {
    const message = { ...storedMessage(Buffer.from('A: 1\n\nend')), size: 13 };
    const content = new MessageContent();
    expect(content.sectionReader({ part: [] })(message)).toBe('A: 1\r\n\r\nend\r\n');
    expect(content.body(message)).toMatch(/ 5 1\)$/);
  });

  test('a message that is not as the backend says is an error, not a wrong literal', async () => {
    const read = (message) => async () => sectionText(new MessageContent().sectionReader({ part: [] })(message));
    for (const lines of [1, 100_000]) {
      const message = storedMessage(Buffer.from('a\n'.repeat(lines)));
      await expect(read({ ...message, size: message.size + 1 })).rejects.toThrow(/its size is given as/);
      await expect(read({ ...message, size: message.size - 1 })).rejects.toThrow(/its size is given as/);
      await expect(read({ ...message, length: message.length + 1 })).rejects.toThrow(/ends after/);
    }
  });
});

describe('past a limit the structure is simpler', () => {
  async function partsOf(text) {
    const structure = await fetch(text, 'BODYSTRUCTURE');
    assertStructure(structure);
    return listParts(structure);
  }

  test.each([
    ['multiparts', (depth) => multipart(`b${depth}.`, `--b${depth}.\n`)],
    ['messages', () => 'Content-Type: message/rfc822\n\n'],
  ])('nesting of %s', async (_, level) => {
    const message = `${Array.from({ length: 5000 }, (_, depth) => level(depth)).join('')}\ndeepest\n`;
    const { path } = (await partsOf(message)).at(-1);
    expect([MAX_DEPTH, MAX_DEPTH + 1]).toContain(path.length);
    expect(await fetch(message, `BODY[${path.join('.')}]`)).toMatch(/deepest\r\n$/);
  });

  test('the number of parts', async () => {
    const message = multipart('b', `${'--b\n\nx\n'.repeat(2 * MAX_PARTS)}last\n--b--\n`);
    expect(await partsOf(message)).toHaveLength(MAX_PARTS - 1);
    expect(await fetch(message, `BODY[${MAX_PARTS - 1}]`)).toMatch(/last$/);
  });

  test('the size of all headers', async () => {
    expect(await partsOf(multipart('b', `--b\nA: ${'x'.repeat(900_000)}\n\n`.repeat(8)))).toHaveLength(5);
  });

  test('the size of one header', async () => {
    const message = `Subject: a\n${'B: b\n'.repeat(300_000)}\nbody\n`;
    const [header, text] = [await fetch(message, 'BODY[HEADER]'), await fetch(message, 'BODY[TEXT]')];
    expect(header).toHaveLength(1024 * 1024);
    expect(header + text === message.replaceAll('\n', '\r\n')).toBe(true);
    expect((await fetch(message, 'ENVELOPE'))[1]).toBe('a');
  });

  test('the numbers of addresses and parameters', async () => {
    expect((await fetch(`To: ${'a@b,'.repeat(2 * MAX_ADDRESSES)}\n\n`, 'ENVELOPE'))[5]).toHaveLength(MAX_ADDRESSES);
    expect((await fetch(`Content-Type: a/b${';c=d'.repeat(1000)}\n\n`, 'BODY'))[2]).toHaveLength(2 * MAX_PARAMETERS);
  });
});
