import fs from 'node:fs';
import { expect, test } from 'vitest';
import { Home, message, withoutWitness } from '../support/home.js';
import { deliverText, numbered, openFolder } from '../support/store.js';

function setUp(count = 3) {
  const home = new Home({ profile: 'Unseen-Sequence: unseen\n' });
  home.fill(
    'inbox',
    Array.from({ length: count }, (_, index) => message(`m${index + 1}`)),
  );
  home.write('Mail/inbox/.mh_sequences', `cur: 1\nold: 1-${count}\n`);
  const directory = home.path('Mail/inbox');
  const inbox = openFolder(home);
  const remove = async (numbers, { unlink = false, confirm } = {}) =>
    inbox.remove(await numbered(inbox, ...numbers), { unlink }, { confirm });
  return { home, directory, remove, names: () => home.names('inbox') };
}

test('a removed message becomes a backup and leaves every sequence but cur', async () => {
  const { home, directory, remove, names } = setUp();
  home.write('Mail/context', `atr-mine-${directory}: 1-2\n`);
  await remove([1, 99]);
  expect(names()).toEqual([',1', '.mh_sequences', '2', '3']);
  expect(home.read('Mail/inbox/,1')).toBe(message('m1'));
  expect(home.sequences('inbox')).toBe('cur: 1\nold: 2-3\n');
  expect(withoutWitness(home.read('Mail/context'))).toBe(`atr-mine-${directory}: 2\n`);
});

test('unlink leaves no backup', async () => {
  const { remove, names } = setUp();
  await remove([1, 3], { unlink: true });
  expect(names()).toEqual(['.mh_sequences', '2']);
});

test('a message is removed although its backup is a link to the same file', async () => {
  const { home, remove, names } = setUp();
  fs.linkSync(home.path('Mail/inbox/2'), home.path('Mail/inbox/,2'));
  await remove([2]);
  expect(names()).toEqual([',2', '.mh_sequences', '1', '3']);
});

test('a subfolder and a message that is not confirmed are left alone', async () => {
  const { home, remove, names } = setUp();
  home.mkdir('Mail/inbox/2024');
  await remove([1, 2, 2024], { confirm: ({ number }) => number !== 2 });
  expect(names()).toEqual([',1', '.mh_sequences', '2', '2024', '3']);
  expect(home.sequences('inbox')).toBe('cur: 1\nold: 2-3\n');
});

test('after a failure the sequences hold exactly the messages that are left', async () => {
  const { home, remove } = setUp();
  home.mkdir('Mail/inbox/,2/occupied');
  await expect(remove([1, 2, 3])).rejects.toThrow(/,2/);
  expect(home.numbers('inbox')).toEqual([2, 3]);
  expect(home.sequences('inbox')).toBe('cur: 1\nold: 2-3\n');
});

test('new mail that takes a freed number stays unseen', async () => {
  const { home, directory, remove } = setUp();
  let delivery;
  const confirm = () => {
    delivery = deliverText(openFolder(home), message('new'));
    return true;
  };
  await remove([3], { confirm });
  expect(await delivery).toBe(`${directory}/3`);
  expect(home.sequences('inbox')).toBe('cur: 1\nold: 1-2\nunseen: 3\n');
});
