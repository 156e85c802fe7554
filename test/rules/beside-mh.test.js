// The rules as a command, while the user files mail with nmh.
import fs from 'node:fs';
import { expect, test } from 'vitest';
import { Home } from '../support/home.js';
import { programPath, run, testWith } from '../support/programs.js';

const mail = (subject) => `To: reader@example.org\nSubject: ${subject}\n\n`;
const DAY = 86_400_000;

/** Runs the rules with a clock that stands at `now`, and gives what they print. */
async function rulesAt(home, now) {
  const clock = home.write('clock.mjs', now === undefined ? '' : `Date.now = () => ${now};`);
  const ran = await run(process.execPath, ['--import', clock, programPath('mhctl'), 'rules'], { env: home.env() });
  expect(ran).toMatchObject({ status: 0, stderr: '' });
  return ran.stdout;
}

testWith('nmh')('the age starts anew after a refile out of trash and back between two runs', async () => {
  const home = new Home();
  home.write('Mail/.rules', 'Expire trash Age 1d');
  home.fill('trash', [mail('left alone'), mail('rescued')]);
  const arrival = Math.ceil(fs.statSync(home.path('Mail/trash/2')).ctimeMs);
  await rulesAt(home);
  expect((await home.nmh(['refile', '-src', '+trash', '2', '+inbox'])).status).toBe(0);
  expect((await home.nmh(['refile', '-src', '+inbox', '1', '+trash'])).status).toBe(0);
  expect(await rulesAt(home, arrival + DAY)).toBe('+trash 1 "left alone": expired (line 1)\n');
  expect(await rulesAt(home, Date.now() + DAY + 1)).toBe('+trash 2 "rescued": expired (line 1)\n');
});

test('a message in two targets that both file it in one folder is there once', async () => {
  const home = new Home();
  const targets = 'Target a TargetPattern "*"\nTarget b TargetPattern "*"\n';
  home.write('Mail/.rules', targets);
  home.fill('inbox', [mail('both')]);
  await rulesAt(home);
  home.write('Mail/.rules', `${targets}Folder +archive Query "Message822:Subject=both"`);
  await rulesAt(home);
  expect(['a', 'b', 'archive'].map((folder) => home.messages(folder))).toEqual([[], [], [mail('both')]]);
  expect(await rulesAt(home)).toBe('');
});
