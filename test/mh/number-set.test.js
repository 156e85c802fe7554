import fc from 'fast-check';
import { expect, test } from 'vitest';
import { NumberSet } from '../../src/mh/number-set.ts';
import { forAll } from '../support/property.js';

const ALL = Array.from({ length: 32 }, (_, number) => number);
const numbers = fc.array(fc.integer({ min: 1, max: 30 }), { maxLength: 40, size: 'max' });

test('union, minus and intersect agree with plain lists', () => {
  forAll(numbers, numbers, (a, b) => {
    const [x, y] = [NumberSet.of(a), NumberSet.of(b)];
    const check = (set, isMember) => {
      const members = ALL.filter(isMember);
      expect(ALL.filter((number) => set.has(number))).toEqual(members);
      expect([set.first, set.isEmpty, `${set}`]).toEqual([
        members[0],
        members.length === 0,
        `${NumberSet.of(members)}`,
      ]);
    };
    check(x.union(y), (number) => a.includes(number) || b.includes(number));
    check(x.minus(y), (number) => a.includes(number) && !b.includes(number));
    check(x.intersect(y), (number) => a.includes(number) && b.includes(number));
  });
});

test('a set is read back from its text', () => {
  forAll(numbers, (list) => void expect(NumberSet.parse(`${NumberSet.of(list)}`)).toEqual(NumberSet.of(list)));
});

test.each([
  ['5 1-3\t4  9 2', '1-5 9'],
  ['0 0-2 7-5', '1-2'],
  ['', ''],
  ['1 x', undefined],
  ['1-', undefined],
  ['-1', undefined],
])('"%s" is read as %s', (text, normal) => {
  expect(NumberSet.parse(text)?.toString()).toBe(normal);
});

test('a huge range is not spelled out', () => {
  expect(`${NumberSet.parse('1-999999999999').minus(NumberSet.of([5]))}`).toBe('1-4 6-999999999999');
});
