import fs from 'node:fs';
import ini from 'ini';
import { expect, onTestFinished, test, vi } from 'vitest';
import { findAccount } from '../../src/auth/accounts.ts';
import { scratch } from '../support/home.js';

test('the accounts file is parsed once for each edit, and an edit holds at the next look-up', () => {
  const settings = { accounts: `${scratch()}/accounts` };
  const write = (uid, more = '') =>
    fs.writeFileSync(settings.accounts, `[first.last]\nhome = /srv/a\nuid = ${uid}\ngid = 5000\n${more}`);
  const parse = vi.spyOn(ini, 'parse');
  onTestFinished(() => parse.mockRestore());

  write(5001);
  expect(findAccount('first.last', settings).uid).toBe(5001);
  expect(findAccount('no-such-account', settings)).toBeUndefined();
  expect(parse).toHaveBeenCalledTimes(3);

  write(5002);
  expect(findAccount('first.last', settings).uid).toBe(5002);
  write(5002, '[homeless]\n');
  for (let round = 0; round < 2; round++) expect(() => findAccount('first.last', settings)).toThrow(':5: [homeless]');
});
