import fs from 'node:fs';
import { expect, onTestFinished, test } from 'vitest';
import { moveMessages } from '../../src/mh/transfer.ts';
import { Home } from '../support/home.js';

function setUp() {
  const home = new Home({ profile: 'Previous-Sequence: pseq\n' });
  home.fill('inbox', ['one', 'two', 'three']);
  home.write('Mail/inbox/.mh_sequences', 'cur: 2\nunseen: 2-3\npseq: 2\n');
  const source = home.path('Mail/inbox');
  const choose = (...numbers) => numbers.map((number) => ({ number, ino: fs.statSync(`${source}/${number}`).ino }));
  const move = async (chosen, to) =>
    Object.fromEntries(await moveMessages(home.profile(), source, chosen, home.path(to)));
  return { home, source, choose, move };
}

test('messages move with their sequences, private ones staying private', async () => {
  const { home, source, choose, move } = setUp();
  home.fill('lists', ['old']);
  home.write('Mail/lists/.mh_sequences', 'popped: 1-5\n');
  home.write('Mail/context', `atr-mine-${source}: 1\n`);
  expect(await move(choose(1, 2), 'Mail/lists')).toEqual({ 1: 2, 2: 3 });
  expect(home.messages('lists')).toEqual(['old', 'one', 'two']);
  expect(fs.readdirSync(source).sort()).toEqual(['.mh_sequences', '3']);
  expect(home.read('Mail/inbox/.mh_sequences')).toBe('cur: 2\nunseen: 3\n');
  expect(home.read('Mail/lists/.mh_sequences')).toBe('popped: 1\nunseen: 3\n');
  expect(home.read('Mail/context')).toBe(`atr-mine-${home.path('Mail/lists')}: 2\n`);
});

test('a number that is gone or names another file is left alone', async () => {
  const { home, source, choose, move } = setUp();
  const chosen = choose(1, 2);
  fs.renameSync(`${source}/2`, `${source}/1`);
  expect(await move(chosen, 'Mail/lists')).toEqual({});
  expect(home.messages('inbox')).toEqual(['two', 'three']);
});

test('a move that was cut short is completed without a second copy', async () => {
  const { home, source, choose, move } = setUp();
  home.mkdir('Mail/lists');
  fs.linkSync(`${source}/1`, home.path('Mail/lists/7'));
  expect(await move(choose(1, 2), 'Mail/lists')).toEqual({ 1: 7, 2: 8 });
  expect([home.messages('lists'), home.messages('inbox')]).toEqual([['one', 'two'], ['three']]);
});

test('a move to the same folder under another name does nothing', async () => {
  const { home, choose, move } = setUp();
  fs.symlinkSync('inbox', home.path('Mail/alias'));
  expect(await move(choose(1), 'Mail/alias')).toEqual({});
  expect(home.numbers('inbox')).toEqual([1, 2, 3]);
});

test('messages move to another file system', async () => {
  const { home, choose, move } = setUp();
  const far = fs.mkdtempSync('/dev/shm/mhpopd-test-');
  onTestFinished(() => fs.rmSync(far, { recursive: true }));
  expect(await move(choose(3), far)).toEqual({ 3: 1 });
  expect([fs.readFileSync(`${far}/1`, 'utf8'), home.numbers('inbox')]).toEqual(['three', [1, 2]]);
});
