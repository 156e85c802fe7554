import fc from 'fast-check';
import { expect, test } from 'vitest';
import { MATCHED, Pattern, START } from '../../../src/mh/search/pattern.ts';
import { forAll } from '../../support/property.js';

test.each([
  ['abc', 'xABCx', true],
  ['Abc', 'abc', false],
  ['a^b$c', 'a^b$c', true],
  ['*a', 'a', false],
  ['^*a', '*a', true],
  ['a**b', 'b', true],
  [String.raw`a\.\*\$`, 'a.*$ more', true],
  ['a+(b|c)?', 'a+(b|c)?', true],
  ['[]x]', ']', true],
  ['[^]x]', ']', false],
  ['[a-]', '-', true],
  ['[b-d]', 'C', true],
  ['[B-D]', 'c', false],
  ['[^a]', 'A', false],
  [String.raw`[\]`, '\\', true],
  ['a$', 'a\r', true],
  ['caf..$', 'café', true],
  ['', '', true],
])('%s on %j', (source, line, expected) => {
  expect(new Pattern(source).test(Buffer.from(line))).toBe(expected);
});

test.each(['[a', '[]', '[^]', 'a\\', 'a'.repeat(5000)])('a faulty pattern is refused: case %#', (source) => {
  expect(() => new Pattern(source)).toThrow(SyntaxError);
});

const AS_REGEXP = { a: '[aA]', b: '[bB]', A: 'A', '.': '.', '[ab]': '[abAB]', '[^a]': '[^aA]' };

test('it agrees with RegExp, wherever the text is cut', () => {
  const atom = fc.tuple(fc.constantFrom(...Object.keys(AS_REGEXP)), fc.constantFrom('', '*'));
  const text = fc.string({ unit: fc.constantFrom(...'aabAc\n'), maxLength: 16, size: 'max' });
  forAll(
    fc.constantFrom('', '^'),
    fc.array(atom, { maxLength: 6 }),
    fc.constantFrom('', '$'),
    text,
    fc.nat(16),
    (start, atoms, end, lines, cut) => {
      const pattern = new Pattern(start + atoms.flat().join('') + end);
      const regexp = new RegExp(start + atoms.map(([one, star]) => AS_REGEXP[one] + star).join('') + end);
      const bytes = Buffer.from(`${lines}\n`);
      const middle = Math.min(cut, bytes.length);
      const state = pattern.advanceLines(pattern.advanceLines(START, bytes, 0, middle), bytes, middle, bytes.length);
      expect(state === MATCHED).toBe(lines.split('\n').some((line) => regexp.test(line)));
    },
  );
});

test('it stays right for a pattern with more states than it keeps', () => {
  const pattern = new Pattern(`a${'.'.repeat(14)}$`);
  forAll(fc.string({ unit: fc.constantFrom('a', 'b'), minLength: 100, maxLength: 200 }), (line) => {
    expect(pattern.test(Buffer.from(line))).toBe(line.at(-15) === 'a');
  });
});
