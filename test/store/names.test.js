import fs from 'node:fs';
import { expect, test, vi } from 'vitest';
import { nextNumber, useFreeName } from '../../src/store/files/names.ts';
import { temporaryPath } from '../../src/system/files.ts';
import { Home } from '../support/home.js';
import { openFolder } from '../support/store.js';

test('a link takes the first number that nothing has', () => {
  const home = new Home();
  home.fill('inbox', ['one']);
  home.mkdir('Mail/inbox/2');
  fs.symlinkSync('nowhere', home.path('Mail/inbox/3'));
  expect(useFreeName(home.path('Mail/inbox'), 1, (name) => fs.linkSync(home.write('new', 'new'), name))).toBe(4);
  expect([home.read('Mail/inbox/1'), home.read('Mail/inbox/4')]).toEqual(['one', 'new']);
});

test('a temporary file is cleared only after a day', async () => {
  const home = new Home();
  const file = home.write(temporaryPath(home.path('Mail/inbox')), 'part');
  await openFolder(home).refresh();
  expect(home.exists(file)).toBe(true);
  const clock = vi.spyOn(Date, 'now').mockReturnValue(Date.now() + 25 * 3600_000);
  await openFolder(home).refresh();
  clock.mockRestore();
  expect(home.exists(file)).toBe(false);
});

test('a subfolder that is named by a number does not raise the next one', () => {
  const home = new Home();
  home.mkdir('Mail/inbox/2024');
  expect(nextNumber(home.path('Mail/inbox'))).toBe(1);
});
