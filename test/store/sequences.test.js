import { expect, test } from 'vitest';
import { currentFolder, setCurrentFolder } from '../../src/mh/context.ts';
import { NumberSet } from '../../src/mh/number-set.ts';
import { readSequences } from '../../src/mh/sequences.ts';
import { addTo, removeFrom, updateSequences } from '../../src/store/files/sequences.ts';
import { Home } from '../support/home.js';
import { openFolder } from '../support/store.js';

const FILE = 'Mail/inbox/.mh_sequences';

function setUp(text, profile) {
  const home = new Home({ profile });
  const directory = home.path('Mail/inbox');
  if (text !== undefined) home.write(FILE, Buffer.from(text, 'latin1'));
  return {
    home,
    directory,
    read: async () =>
      [...(await readSequences(home.profile(), directory))].map(([name, numbers]) => `${name}=${numbers}`),
    add: (name, number, visibility) =>
      updateSequences({ profile: home.profile(), directory }, (all) => addTo(all, name, NumberSet.of([number])), {
        visibility,
      }),
  };
}

test('a folded file is read whole and written unfolded', async () => {
  const { home, read, add } = setUp('unseen: 1-3\n\t7\n 9-10\ncur: 2');
  expect(await read()).toEqual(['unseen=1-3 7 9-10', 'cur=2']);
  await add('cur2', 4);
  expect(home.read(FILE)).toBe('unseen: 1-3 7 9-10\ncur: 2\ncur2: 4\n');
});

test('a missing file holds no sequences, and is made by the first', async () => {
  const { home, read, add } = setUp();
  expect(await read()).toEqual([]);
  await add('a', 1);
  expect([home.read(FILE), home.exists('Mail/context')]).toEqual(['a: 1\n', false]);
});

test('in a damaged file what can be read is used, and what is not changed is kept', async () => {
  const { home, read, add } = setUp('a: 1 x 3\nrubbish\n\ncaf\xe9: 2\nb: 4-?\nc: 1\nc: 5\n');
  expect(await read()).toEqual(['a=1 3', 'caf\xe9=2', 'b=', 'c=5']);
  await add('b', 7);
  await add('c', 6);
  expect(home.read(FILE, 'latin1')).toBe('a: 1 x 3\nrubbish\ncaf\xe9: 2\nb: 7\nc: 5-6\n');
});

test('a sequence that becomes empty loses its line', async () => {
  const { home, directory } = setUp('a: 1\nb: 2\n');
  await updateSequences({ profile: home.profile(), directory }, (all) => removeFrom(all, 'a', NumberSet.of([1])));
  expect(home.read(FILE)).toBe('b: 2\n');
});

test('a private sequence stays in the context until it is made public', async () => {
  const { home, directory, read, add } = setUp('a: 1\n');
  const others = `Current-Folder: inbox\natr-a-${directory}/sub: 9\n`;
  home.write('Mail/context', others);
  await add('a', 2, new Map([['a', 'private']]));
  await add('a', 3);
  expect([home.read(FILE), home.read('Mail/context')]).toEqual(['', `${others}atr-a-${directory}: 1-3\n`]);
  expect(await read()).toEqual(['a=1-3']);
  await add('a', 4, new Map([['a', 'public']]));
  expect([home.read(FILE), home.read('Mail/context')]).toEqual(['a: 1-4\n', others]);
});

test.each(['public', 'private'])('updates of a %s sequence at the same time all count', async (kind) => {
  const { read, add } = setUp();
  await Promise.all(Array.from({ length: 12 }, (_, index) => add('a', index + 1, new Map([['a', kind]]))));
  expect(await read()).toEqual(['a=1-12']);
});

test('the profile may name another file', async () => {
  const { home, add } = setUp(undefined, 'mh-sequences: .seqs\n');
  await add('a', 1);
  expect(home.read('Mail/inbox/.seqs')).toBe('a: 1\n');
});

test('pruning drops missing messages from all but cur', async () => {
  const { home, directory } = setUp('cur: 9\na: 1-999999999\nb: 7\n');
  home.fill('inbox', ['', '']);
  await openFolder(home, directory).select({ prunes: true });
  expect(home.read(FILE)).toBe('cur: 9\na: 1-2\n');
});

test('the current folder is the inbox at first, and setting it keeps the rest of the context', async () => {
  const { home } = setUp(undefined, 'Inbox: post\n');
  expect(await currentFolder(home.profile())).toBe('post');
  home.write('Mail/context', 'Other: x\ncurrent-folder: old\natr-a-/b: 1\n');
  await setCurrentFolder(home.profile(), 'Entwürfe');
  expect(await currentFolder(home.profile())).toBe('Entwürfe');
  expect(home.read('Mail/context')).toBe('Other: x\nCurrent-Folder: Entwürfe\natr-a-/b: 1\n');
});
