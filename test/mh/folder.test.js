import fs from 'node:fs';
import { expect, test } from 'vitest';
import { ensureDirectory, listMessages, statMessage } from '../../src/mh/folder.ts';
import { Home } from '../support/home.js';
import { run } from '../support/programs.js';

test('only regular files and links to them with a number for a name are messages', async () => {
  const home = new Home();
  const directory = home.path('Mail/inbox');
  for (const name of ['10', '9', '100', ',5', '#5', '5.orig', '05', '0', '-5', '5 ', '5\n', '1e3', '2024/1']) {
    home.write(`Mail/inbox/${name}`, 'x');
  }
  for (const [name, target] of Object.entries({ 11: '10', 12: 'nowhere', 13: '13', 14: '2024' })) {
    fs.symlinkSync(target, `${directory}/${name}`);
  }
  await run('mkfifo', [`${directory}/15`]);
  expect(listMessages(directory)).toEqual([9, 10, 11, 100]);
  expect([11, 12, 13, 14, 15, 16, 2024].filter((number) => statMessage(directory, number))).toEqual([11]);
});

test('a folder and its parents get Folder-Protect, whatever the umask', async () => {
  const home = new Home({ profile: 'Folder-Protect: 777\n' });
  await ensureDirectory(home.profile(), home.path('Mail/a/b'));
  expect(['Mail/a', 'Mail/a/b'].map((name) => fs.statSync(home.path(name)).mode & 0o777)).toEqual([0o777, 0o777]);
});

test('a missing home directory is not created', async () => {
  const home = new Home();
  const profile = home.profile();
  fs.rmSync(home.directory, { recursive: true });
  await expect(ensureDirectory(profile, home.path('Mail/inbox'))).rejects.toThrow('home directory');
  expect(fs.existsSync(home.directory)).toBe(false);
});
