import fs from 'node:fs';
import { expect, test } from 'vitest';
import { seenInPlace } from '../../src/store/in-place.ts';
import { Home } from '../support/home.js';

test('of many messages, those that were overwritten, moved or removed are not seen in place', () => {
  const home = new Home();
  home.fill('inbox', Array(310).fill('Subject: x\n'));
  const file = (number) => home.path(`Mail/inbox/${number}`);
  const numbers = Float64Array.from({ length: 300 }, (_, index) => 11 + index);
  const inodes = numbers.map((number) => fs.statSync(file(number)).ino);
  fs.renameSync(file(1), file(11));
  fs.renameSync(file(20), file(311));
  fs.renameSync(file(30), file(',30'));
  fs.renameSync(file(40), file('040'));
  fs.unlinkSync(file(310));
  const seen = seenInPlace(home.path('Mail/inbox'), numbers, inodes);
  expect([...numbers].filter((_, index) => seen[index] === 0)).toEqual([11, 20, 30, 40, 310]);
});
