import fs from 'node:fs';
import { expect, onTestFinished, test } from 'vitest';
import { move as moveMessages, openFolder } from '../../src/store/index.ts';
import { Home } from '../support/home.js';

function setUp() {
  const home = new Home({ profile: 'Previous-Sequence: pseq\n' });
  home.fill('inbox', ['one', 'two', 'three']);
  home.write('Mail/inbox/.mh_sequences', 'cur: 2\nunseen: 2-3\npseq: 2\n');
  const source = home.path('Mail/inbox');
  const inbox = openFolder(home.profile(), 'inbox');
  const choose = (...numbers) => inbox.files(numbers);
  /** Gives each new number by the old. */
  async function move(chosen, to) {
    const filed = await moveMessages(inbox, chosen, openFolder(home.profile(), home.path(to)), {
      origin: 'rule',
      once: true,
    });
    return Object.fromEntries(filed.flatMap((file, index) => (file ? [[chosen[index].number, file.number]] : [])));
  }
  return { home, source, choose, move };
}

test('messages move with their sequences, private ones staying private', async () => {
  const { home, source, choose, move } = setUp();
  home.fill('lists', ['old']);
  home.write('Mail/lists/.mh_sequences', 'popped: 1-3\n');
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

test('a move to the same folder under another name is refused', async () => {
  const { home, choose, move } = setUp();
  fs.symlinkSync('inbox', home.path('Mail/alias'));
  await expect(move(choose(1), 'Mail/alias')).rejects.toThrow('another name');
  expect(home.numbers('inbox')).toEqual([1, 2, 3]);
});

test('messages move to another file system', async () => {
  const { home, choose, move } = setUp();
  const far = fs.mkdtempSync('/dev/shm/mhpopd-test-');
  onTestFinished(() => fs.rmSync(far, { recursive: true }));
  expect(await move(choose(3), far)).toEqual({ 3: 1 });
  expect([fs.readFileSync(`${far}/1`, 'utf8'), home.numbers('inbox')]).toEqual(['three', [1, 2]]);
});

test('with allOrNone, a message that is being rewritten keeps the others from being filed', async () => {
  const { home, source } = setUp();
  home.mkdir('Mail/lists');
  const [inbox, lists] = ['inbox', 'lists'].map((name) => openFolder(home.profile(), name));
  const messages = [...(await inbox.refresh())];
  await lists.refresh();
  const options = { origin: 'client', allOrNone: true };
  const fd = fs.openSync(`${source}/2`, 'r+');
  fs.writeSync(fd, 'Replied: friend@example.org\n');
  await expect(moveMessages(inbox, messages, lists, options)).rejects.toThrow('another program is changing a message');
  expect([home.numbers('inbox'), home.numbers('lists')]).toEqual([[1, 2, 3], []]);

  fs.writeSync(fd, 'two');
  fs.closeSync(fd);
  fs.rmSync(`${source}/3`);
  await moveMessages(inbox, messages, lists, options);
  expect([home.numbers('inbox'), home.messages('lists')]).toEqual([[], ['one', 'Replied: friend@example.org\ntwo']]);
});
