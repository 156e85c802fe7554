import fc from 'fast-check';
import { expect, test } from 'vitest';
import {
  HeaderCollector,
  MAX_HEADER_BYTES,
  parseHeader,
  rawValue,
  rawValues,
  readHeader,
} from '../../src/message/header.ts';
import { Home } from '../support/home.js';
import { forAll } from '../support/property.js';

const parse = (text) => parseHeader(Buffer.from(text, 'latin1'));

function collect(bytes, sizes) {
  const collector = new HeaderCollector();
  for (let position = 0, index = 0; position < bytes.length; index++) {
    const end = position + sizes[index % sizes.length];
    const header = collector.push(bytes.subarray(position, end));
    if (header) return header;
    position = end;
  }
  return collector.end();
}

const withoutBytes = ({ bytes: _, ...rest }) => rest;

test.each([
  ['an empty line', 'A: 1\nB: 2\n\nbody', ['A=1', 'B=2'], 'body'],
  ['CRLF', 'A: 1\r\n 2\r\n\r\nbody', ['A=1 2'], 'body'],
  ['dashes', 'A: 1\n--------\nB: 2\n', ['A=1'], 'B: 2\n'],
  ['a line with no colon', 'A: 1\nno colon\nB: 2\n', ['A=1'], 'no colon\nB: 2\n'],
  ['folding and space before the colon', 'A \t: 1:\n\t2\n \nB:\n\n', ['A=1:\t2', 'B='], ''],
  ['no final newline', 'A: \xe9\xa0', ['A=\xe9\xa0'], ''],
  ['no fields', '\nA: 1', [], 'A: 1'],
  ['nothing', '', [], ''],
])('a header with %s', (_what, text, fields, body) => {
  const header = parse(text);
  expect(header.fields.map((field) => `${field.name}=${rawValue(header, field)}`)).toEqual(fields);
  expect(text.slice(header.bodyStart)).toBe(body);
});

test('a field name may have 997 bytes and no more', () => {
  expect(parse(`${'n'.repeat(997)}  : 1\n\n`).malformed).toBeUndefined();
  expect(parse(`A: 1\n${'n'.repeat(998)}: 1\n\n`)).toMatchObject({
    malformed: expect.stringContaining('997'),
    bodyStart: 5,
  });
});

test('every field of a name is found, in any case', () => {
  expect(rawValues(parse('To: a\nTop: b\nTO: c\n\nTo: d\n'), 'to')).toEqual(['a', 'c']);
});

test('the header is the same wherever the chunks are cut', () => {
  const pieces = fc.constantFrom('A: 1\n', 'Name', ':', ' ', '\t', '\n', '\r\n', '\r', '-', '\n more', '\0', '\xff');
  const sizes = fc.array(fc.integer({ min: 1, max: 12 }), { minLength: 1 });
  forAll(fc.array(pieces, { maxLength: 30, size: 'max' }), sizes, (parts, cuts) => {
    const bytes = Buffer.from(parts.join(''), 'latin1');
    expect(withoutBytes(collect(bytes, cuts))).toEqual(withoutBytes(parseHeader(bytes)));
  });
});

test('an endless header is given up at the limit, alike from chunks and from a file', () => {
  const bytes = Buffer.from(`A: 1\nB: ${'x'.repeat(8 * MAX_HEADER_BYTES)}`);
  for (const header of [parseHeader(bytes), collect(bytes, [1000]), readHeader(new Home().write('big', bytes))]) {
    expect(withoutBytes(header)).toMatchObject({
      fields: [{ name: 'A' }],
      bodyStart: 5,
      malformed: expect.stringContaining('over'),
    });
  }
  expect(collect(bytes, [1000]).bytes.length).toBeLessThan(3 * MAX_HEADER_BYTES);
});
