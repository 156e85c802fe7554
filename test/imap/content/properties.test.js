import fc from 'fast-check';
import { expect, test } from 'vitest';
import { imapString, MessageContent, storedMessage } from '../../../src/imap/content/index.ts';
import { cutAt, cuts } from '../../support/chunks.js';
import { forAll } from '../../support/property.js';
import { listParts, parseValue } from './reply-values.js';
import { multipart, ODD_MESSAGES } from './samples.js';
import { assertAnswersSoundly, assertScansSoundly } from './soundness.js';

const bytes = fc.uint8Array({ maxLength: 12 }).map((array) => Buffer.from(array).toString('latin1'));
const pieces = fc.constantFrom(
  ...[
    '\n',
    '\n',
    '\n\n',
    '\r\n',
    '\r',
    '\0',
    ' ',
    '.',
    '--',
    '--a',
    '\n--a\n',
    '\n--b\n',
    '\n--ab\n',
    '\n--a--\n',
    '\n--b--',
  ],
  ...['a', 'b', 'ab', ''].map((boundary) => multipart(boundary, '')),
  multipart('a', '--a\n', 'digest'),
  'Content-Type: message/rfc822\n\n',
  ...['From', 'To', 'Subject', 'Content-Type', 'Content-Disposition', 'Content-Language'].map((name) => `\n${name}: `),
  ...'"\\()<>@,;:={}/',
  'x'.repeat(1001),
);
const wreck = fc.array(fc.oneof({ arbitrary: pieces, weight: 8 }, bytes), { maxLength: 30, size: 'max' });
const anyMessage = fc.tuple(fc.constantFrom('', multipart('a', '--a\n')), wreck).map((parts) => parts.flat().join(''));

test('any bytes are scanned into parts that nest, wherever the chunks are cut', () => {
  forAll(anyMessage, cuts, (text, sizes) => assertScansSoundly(Buffer.from(text, 'latin1'), () => cutAt(text, sizes)));
});

test('8-bit, NUL or broken header bytes, and broken MIME, still give well-formed replies with true sizes', () => {
  forAll(anyMessage, (text) => assertAnswersSoundly(Buffer.from(text, 'latin1')));
});

test('a message is described alike with LF and with CRLF', () => {
  const content = new MessageContent({ cacheBytes: 0 });
  function describe(text) {
    const message = storedMessage(Buffer.from(text, 'latin1'));
    return [content.envelope(message), content.bodyStructure(message)];
  }
  forAll(anyMessage, (text) => {
    const withLf = `${text.replace(/[\r\0]/g, '')}\n`;
    expect(describe(withLf)).toEqual(describe(withLf.replaceAll('\n', '\r\n')));
  });
});

test('a list of addresses is read alike after a comment, which takes it off the quick way', () => {
  const content = new MessageContent({ cacheBytes: 0 });
  const envelope = (list) => content.envelope(storedMessage(Buffer.from(`To: ${list}\n\n`, 'latin1')));
  const entries = ['a@example.org', '<a.b@example.org>', 'Ann B. ', '"Ann, B" ', '"" ', ' (Ann B)', ', '];
  const words = fc.array(fc.constantFrom(...entries, ...entries, ...' \t.@"\\;\xfc'), { maxLength: 7 });
  forAll(words, (list) => {
    expect(envelope(list.join(''))).toBe(envelope(`(comment) ${list.join('')}`));
  });
});

test('a message that is cut off anywhere gives well-formed replies', () => {
  const whole = Buffer.from(ODD_MESSAGES.CRLF, 'latin1');
  for (let length = 0; length <= whole.length; length++) assertAnswersSoundly(whole.subarray(0, length));
});

test('no text breaks out of its string', () => {
  forAll(wreck, (parts) => {
    const text = parts.join('');
    expect(parseValue(imapString(text))).toBe(text.replaceAll('\0', '\x80'));
  });
  expect(imapString('\u0100\u010a')).toBe('{2}\r\n\x80\x80');
});

const leaf = fc.array(fc.constantFrom('word', '\n', '-', '\n--x', '\xfc', '.', '\n.')).map((words) => words.join(''));
const { tree } = fc.letrec((tie) => ({
  tree: fc.oneof({ maxDepth: 4 }, leaf, fc.array(tie('tree'), { minLength: 1, maxLength: 3 })),
}));

function compose(node, depth) {
  if (typeof node === 'string') return `X-Leaf: yes\n\n${node}`;
  const boundary = `level${depth}`;
  return multipart(
    boundary,
    `${node.map((each) => `--${boundary}\n${compose(each, depth + 1)}\n`).join('')}--${boundary}--\n`,
  );
}

test('the parts that a message was made of come back, whatever its line ends', () => {
  const content = new MessageContent();
  forAll(tree, fc.infiniteStream(fc.constantFrom('\n', '\r\n')), (node, lineEnds) => {
    const text = compose(node, 0).replaceAll('\n', () => lineEnds.next().value);
    const message = storedMessage(Buffer.from(text, 'latin1'));
    const leaves = listParts(parseValue(content.bodyStructure(message))).filter(({ size }) => size !== undefined);
    const expected = [node].flat(10).map((body) => body.replaceAll('\n', '\r\n'));
    expect(leaves.map(({ path }) => content.sectionReader({ part: path })(message))).toEqual(expected);
  });
});
