// Whatever a person writes in a profile or a pick file is read as it was meant, or refused by its line.
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { parseEntries } from '../../src/config/profile-format.ts';
import { decodeLines } from '../../src/config/text-file.ts';
import { parsePickLine } from '../../src/incoming/pick-file.ts';
import { runs } from './scale.js';

const forAll = (...args) => fc.assert(fc.property(...args), runs(300, 10_000));
const textOf = (units, minLength = 0) => fc.string({ unit: fc.constantFrom(...units), minLength });
const read = (bytes) => parseEntries(decodeLines(bytes), 'file');

const blanks = textOf(' \t');
const word = textOf([...'aZ0:#&"\'\\+-/é€', '😀'], 1);
const entry = fc.record({
  name: textOf('abXY-_.9', 1),
  // A line that starts with # is a comment, also where it is indented.
  parts: fc.array(
    fc.array(word, { minLength: 1, maxLength: 3 }).map((words) => words.join(' ').replace(/^#/, 'x#')),
    { maxLength: 3 },
  ),
  before: fc.subarray(['', '# a comment', '#: off', '#old: value\n\tcontinued', ' \t']),
  padding: fc.tuple(blanks, blanks, blanks),
  indent: textOf(' \t', 1),
});
const ENCODINGS = [
  (text) => Buffer.from(text),
  (text) => Buffer.from(`\ufeff${text}`),
  (text) => Buffer.from(`\ufeff${text}`, 'utf16le'),
  (text) => Buffer.from(`\ufeff${text}`, 'utf16le').swap16(),
];

test('a profile gives its entries and their lines, in any layout, encoding and line ends', () => {
  const saved = [fc.constantFrom('\n', '\r\n', '\r'), fc.constantFrom(...ENCODINGS), fc.boolean()];
  forAll(fc.array(entry), ...saved, (entries, lineEnd, encode, endsLine) => {
    const lines = [];
    const expected = entries.map(({ name, parts, before, padding: [a, b, c], indent }) => {
      lines.push(...before.flatMap((text) => text.split('\n')));
      const line = lines.push(`${name}${a}:${b}${parts[0] ?? ''}${c}`);
      lines.push(...parts.slice(1).map((part) => indent + part));
      return { name, value: parts.join(' '), file: 'file', line };
    });
    expect(read(encode(lines.join(lineEnd) + (endsLine ? lineEnd : '')))).toMatchObject({
      entries: expected,
      problems: [],
    });
  });
});

test('a wrong line in a profile is reported by its number and not its text, and spoils no other entry', () => {
  const wrong = fc.constantFrom('secret', ': secret', 'name: sec\0ret', 'secret\n continued');
  forAll(fc.array(entry), fc.nat(), wrong, (entries, place, line) => {
    const lines = entries.map(({ name, parts }) => `${name}: ${parts.join(' ')}`);
    const at = place % (lines.length + 1);
    const result = read(Buffer.from(['first: entry', ...lines.toSpliced(at, 0, line)].join('\n')));
    expect(result.entries.slice(1).map(({ name, value }) => `${name}: ${value}`)).toEqual(lines);
    expect(result.problems).toMatchObject([{ line: at + 2, message: expect.not.stringContaining('sec') }]);
  });
});

const QUOTINGS = [
  (text) => (text === '' ? "''" : text.replace(/[ \t"'\\&#]/g, '\\$&')),
  (text) => `"${text.replace(/["\\]/g, '\\$&')}"`,
  (text) => `'${text.replaceAll("'", "'\\''")}'`,
];
// A word is made of pieces, each quoted in its own way.
const quotedWord = fc
  .array(fc.tuple(textOf([...'ab -+&|;$*`#:"\'\\\té']), fc.constantFrom(...QUOTINGS)), { minLength: 1, maxLength: 3 })
  .map((pieces) => ({
    text: pieces.map(([text]) => text).join(''),
    written: pieces.map(([text, quote]) => quote(text)).join(''),
  }));

test('a line of the pick file gives its words however they are quoted, and only a bare & is the operator', () => {
  const ending = fc.constantFrom('', '&', ' &', '\t& ');
  forAll(fc.constantFrom('', '+'), fc.array(quotedWord), textOf(' \t', 1), ending, (plus, words, gap, end) => {
    const line = `${plus}lists/nmh: ${['pick', ...words.map(({ written }) => written)].join(gap)}${end}`;
    // The file format drops the blanks at a line's end, escaped or not.
    fc.pre(end !== '' || !/[ \t]$/.test(line));
    expect(parsePickLine(read(Buffer.from(line)).entries[0])).toEqual({
      folder: 'lists/nmh',
      words: ['pick', ...words.map(({ text }) => text)],
      background: end !== '',
    });
  });
});

test('a line of the pick file with an open quote is refused', () => {
  forAll(fc.array(quotedWord), fc.constantFrom('"', "'"), textOf('ab &'), (words, quote, rest) => {
    const value = `pick ${words.map(({ written }) => written).join(' ')} ${quote}${rest}`;
    expect(() => parsePickLine({ name: 'lists', value })).toThrow(/quote is not closed/);
  });
});
