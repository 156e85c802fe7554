import fc from 'fast-check';
import { expect, test } from 'vitest';
import { END } from '../../../src/mh/maildrop/delivery.ts';
import { Packer } from '../../../src/mh/maildrop/packer.ts';
import { Splitter } from '../../../src/mh/maildrop/splitter.ts';
import { cutAt, cuts } from '../../support/chunks.js';
import { forAll } from '../../support/property.js';

const MARK = '\x01\x01\x01\x01';

function split(text, sizes = []) {
  const splitter = new Splitter('the drop');
  const messages = [''];
  const take = (pieces) => {
    for (const piece of pieces) {
      if (piece === END) messages.push('');
      else messages[messages.length - 1] += piece.toString('latin1');
    }
  };
  for (const chunk of cutAt(text, sizes)) take(splitter.push(chunk));
  take(splitter.end());
  expect(messages.pop()).toBe('');
  return messages;
}

function pack(format, messages, sizes) {
  const packer = new Packer(format);
  let packed = '';
  const take = (piece) => {
    packed += Buffer.concat(packer.push([piece])).toString('latin1');
  };
  for (const message of messages) {
    for (const chunk of cutAt(message, sizes)) take(chunk);
    take(END);
  }
  return packed;
}

test.each([
  ['nothing', '', []],
  ['two messages', 'From a\nA: 1\n\nx\n\nFrom b\nB: 2\n\ny\n\n', ['A: 1\n\nx\n', 'B: 2\n\ny\n']],
  ['no last empty line', 'From a\nA: 1\n\nx\n', ['A: 1\n\nx\n']],
  ['no last newline', 'From a\nA: 1\n\nFro', ['A: 1\n\nFro']],
  ['From with no empty line before it', 'From a\nx\nFrom b\n', ['x\nFrom b\n']],
  ['quoted From', 'From a\n\n>From b\n>>From c\n', ['\n>From b\n>>From c\n']],
  ['empty lines at both ends of the body', 'From a\nA: 1\n\n\nx\n\n\nFrom b\ny\n\n\n', ['A: 1\n\n\nx\n\n', 'y\n\n']],
  ['empty messages', 'From a\n\nFrom b\nx\n\nFrom c\n\nFrom d', ['x\n']],
  ['CRLF', 'From a\r\nA: 1\r\n\r\nx\r\n\r\nFrom b\r\ny\r\n\r\n', ['A: 1\r\n\r\nx\r\n', 'y\r\n']],
  ['MMDF', `${MARK}\nx\n\nFrom a\n\n${MARK}\n${MARK}\ny\n${MARK}\n`, ['x\n\nFrom a\n\n', 'y\n']],
  ['MMDF with CRLF', `${MARK}\r\nx\r\n${MARK}\r\n`, ['x\r\n']],
  ['MMDF marks inside lines', `${MARK}\na${MARK}\n${MARK}b\n${MARK}`, [`a${MARK}\n${MARK}b\n`]],
  ['MMDF that was cut short', `${MARK}\nx\n${MARK}\n${MARK}\ny`, ['x\n', 'y']],
])('splits %s', (_name, text, messages) => {
  expect(split(text)).toEqual(messages);
  expect(split(text, [1])).toEqual(messages);
});

test.each(['junk', 'From: a\n\nx\n', '\nFrom a\nx\n', MARK])('refuses a stream that starts with %j', (text) => {
  expect(() => split(text)).toThrow('the drop is neither mbox, MMDF nor Maildir');
});

const anyByte = fc.integer({ min: 0, max: 255 }).map((byte) => String.fromCharCode(byte));
const fragment = fc.oneof(
  anyByte,
  fc.constantFrom('\n', '\r\n'),
  fc.constantFrom('From ', '\nFrom ', 'Fro', '>', '\r', MARK, `${MARK}\n`, '\x01'),
);
const bytes = fc.array(fragment, { maxLength: 60, size: 'max' }).map((parts) => parts.join(''));

/** The rules once more, line by line on the whole text. */
function splitSlowly(text) {
  const lines = text.match(/[^\n]*\n|[^\n]+/g);
  const isEmpty = (line) => line === '\n' || line === '\r\n';
  const messages = [[]];
  for (const [index, line] of lines.entries()) {
    const isDelimiter = text.startsWith('From ')
      ? line.startsWith('From ') && (index === 0 || isEmpty(lines[index - 1]))
      : [`${MARK}\n`, `${MARK}\r\n`, MARK].includes(line);
    if (isDelimiter) messages.push([]);
    else messages.at(-1).push(line);
  }
  if (text.startsWith('From ')) for (const message of messages) if (isEmpty(message.at(-1))) message.pop();
  return messages.map((message) => message.join('')).filter((message) => message !== '');
}

test('any bytes, cut anywhere, give the messages that the rules define', () => {
  forAll(fc.constantFrom('From ', `${MARK}\n`, `${MARK}\r\n`), bytes, cuts, (start, rest, sizes) => {
    expect(split(start + rest, sizes)).toEqual(splitSlowly(start + rest));
  });
});

const messages = fc.array(bytes.map((text) => `A${text}\n`));

test('what is packed as mbox comes back unchanged but for From-quoting', () => {
  forAll(messages, cuts, (originals, sizes) => {
    const quoted = originals.map((text) => text.replaceAll('\nFrom ', '\n>From '));
    expect(split(pack('mbox', originals, sizes))).toEqual(quoted);
  });
});

test('what is packed as MMDF comes back unchanged but for lines that are delimiters', () => {
  forAll(messages, cuts, (originals, sizes) => {
    const defused = originals.map((text) => text.replace(new RegExp(`\n${MARK}(?=\r?\n)`, 'g'), '\n\x02\x01\x01\x01'));
    expect(split(pack('mmdf', originals, sizes))).toEqual(defused);
  });
});
