import fs from 'node:fs';
import { expect, test, vi } from 'vitest';
import { ensureDirectory, linkAsMessage, listMessages, nextNumber, statMessage } from '../../src/mh/folder.ts';
import { temporaryPath } from '../../src/system/files.ts';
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
  expect(nextNumber(directory)).toBe(2025);
});

test('a link takes the first number that nothing has', () => {
  const home = new Home();
  home.fill('inbox', ['one']);
  home.mkdir('Mail/inbox/2');
  fs.symlinkSync('nowhere', home.path('Mail/inbox/3'));
  expect(linkAsMessage(home.write('new', 'new'), home.path('Mail/inbox'), 1)).toBe(4);
  expect([home.read('Mail/inbox/1'), home.read('Mail/inbox/4')]).toEqual(['one', 'new']);
});

test('a temporary file is cleared only after a day', () => {
  const home = new Home();
  const file = home.write(temporaryPath(home.path('Mail/inbox')), 'part');
  nextNumber(home.path('Mail/inbox'));
  expect(home.exists(file)).toBe(true);
  const clock = vi.spyOn(Date, 'now').mockReturnValue(Date.now() + 25 * 3600_000);
  nextNumber(home.path('Mail/inbox'));
  clock.mockRestore();
  expect(home.exists(file)).toBe(false);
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
