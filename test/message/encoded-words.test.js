import libmime from 'libmime';
import { expect, test } from 'vitest';
import { decodeCommonWords } from '../../src/message/encoded-words.ts';
import { parseHeader, rawValue } from '../../src/message/header.ts';
import { loadCorpus } from '../support/corpus.js';

test('what it decodes of the corpus, which is most, it decodes as libmime does', () => {
  const encoded = loadCorpus()
    .map((bytes) => parseHeader(bytes))
    .flatMap((header) => header.fields.map((field) => rawValue(header, field)))
    .filter((value) => value.includes('=?'));
  const taken = encoded.filter((value) => decodeCommonWords(value) !== undefined);
  expect(taken.length).toBeGreaterThan(encoded.length * 0.8);
  expect(taken.map(decodeCommonWords)).toEqual(taken.map((value) => libmime.decodeWords(value)));
});

test('space between two words goes, and other space stays', () => {
  expect(decodeCommonWords('a =?utf-8?q?b_c?= \t=?KOI8-R?B?xMHS?= d')).toBe('a b cдар d');
});

test.each([
  ['a character split between words', '=?utf-8?q?=C3?= =?utf-8?q?=A9?='],
  ['an unknown character set', '=?x-odd?q?a?='],
  ['a broken escape', '=?utf-8?q?a=Z?='],
  ['a space inside a word', '=?utf-8?q?a b?='],
  ['8-bit text', '\xe9 =?utf-8?q?a?='],
])('it leaves %s to libmime', (_what, line) => {
  expect(decodeCommonWords(line)).toBeUndefined();
});
