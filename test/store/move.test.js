import fs from 'node:fs';
import { expect, onTestFinished, test } from 'vitest';
import { Home } from '../support/home.js';
import { numbered, openStore } from '../support/store.js';

function setUp() {
  const home = new Home({ profile: 'Previous-Sequence: pseq\n' });
  home.fill('inbox', ['one', 'two', 'three']);
  home.write('Mail/inbox/.mh_sequences', 'cur: 2\nunseen: 2-3\npseq: 2\n');
  const source = home.path('Mail/inbox');
  const store = openStore(home);
  const inbox = store.folder('inbox');
  const choose = (...numbers) => numbered(inbox, ...numbers);
  /** Gives each new number by the old. */
  async function move(chosen, to) {
    const filed = await inbox.move(chosen, store.folder(home.path(to)), {
      origin: 'rule',
      once: true,
    });
    return Object.fromEntries(filed.flatMap((file, index) => (file ? [[chosen[index].number, file.number]] : [])));
  }
  return { home, store, source, choose, move };
}

test('messages move with their sequences, private ones staying private', async () => {
  const { home, source, choose, move } = setUp();
  home.fill('lists', ['old']);
  home.write('Mail/lists/.mh_sequences', 'popped: 1-3\n');
  home.write('Mail/context', `atr-mine-${source}: 1\n`);
  expect(await move(await choose(1, 2), 'Mail/lists')).toEqual({ 1: 2, 2: 3 });
  expect(home.messages('lists')).toEqual(['old', 'one', 'two']);
  expect(home.names('inbox')).toEqual(['.mh_sequences', '3']);
  expect(home.sequences('inbox')).toBe('cur: 2\nunseen: 3\n');
  expect(home.sequences('lists')).toBe('popped: 1\nunseen: 3\n');
  expect(home.read('Mail/context')).toBe(`atr-mine-${home.path('Mail/lists')}: 2\n`);
});

test('a message that is gone is passed over, and one that was renumbered is found', async () => {
  const { home, source, choose, move } = setUp();
  const chosen = await choose(1, 2);
  fs.renameSync(`${source}/2`, `${source}/1`);
  expect(await move(chosen, 'Mail/lists')).toEqual({ 2: 1 });
  expect([home.messages('inbox'), home.messages('lists')]).toEqual([['three'], ['two']]);
});

test('a move that was cut short is completed without a second copy', async () => {
  const { home, source, choose, move } = setUp();
  home.mkdir('Mail/lists');
  fs.linkSync(`${source}/1`, home.path('Mail/lists/7'));
  expect(await move(await choose(1, 2), 'Mail/lists')).toEqual({ 1: 7, 2: 8 });
  expect([home.messages('lists'), home.messages('inbox')]).toEqual([['one', 'two'], ['three']]);
});

test('a move to the same folder under another name is refused', async () => {
  const { home, choose, move } = setUp();
  fs.symlinkSync('inbox', home.path('Mail/alias'));
  await expect(move(await choose(1), 'Mail/alias')).rejects.toThrow('another name');
  expect(home.numbers('inbox')).toEqual([1, 2, 3]);
});

test('messages move to another file system', async () => {
  const { home, choose, move } = setUp();
  const far = fs.mkdtempSync('/dev/shm/mhpopd-test-');
  onTestFinished(() => fs.rmSync(far, { recursive: true }));
  expect(await move(await choose(3), far)).toEqual({ 3: 1 });
  expect([fs.readFileSync(`${far}/1`, 'utf8'), home.numbers('inbox')]).toEqual(['three', [1, 2]]);
});

test('with allOrNone, a message that is being rewritten keeps the others from being filed', async () => {
  const { home, store, source } = setUp();
  home.mkdir('Mail/lists');
  const [inbox, lists] = ['inbox', 'lists'].map((name) => store.folder(name));
  const messages = [...(await inbox.refresh())];
  await lists.refresh();
  const options = { origin: 'client', allOrNone: true, waitMs: 100 };
  const fd = fs.openSync(`${source}/2`, 'r+');
  fs.writeSync(fd, 'Replied: friend@example.org\n');
  await expect(inbox.move(messages, lists, options)).rejects.toThrow('another program is changing a message');
  expect([home.numbers('inbox'), home.numbers('lists')]).toEqual([[1, 2, 3], []]);

  fs.writeSync(fd, 'two');
  fs.closeSync(fd);
  fs.rmSync(`${source}/3`);
  await inbox.move(messages, lists, options);
  expect([home.numbers('inbox'), home.messages('lists')]).toEqual([[], ['one', 'Replied: friend@example.org\ntwo']]);
});
