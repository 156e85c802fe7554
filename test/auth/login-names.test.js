// Phones capitalise the login name, and mail programs fill in the whole address.
import fs from 'node:fs';
import { expect, test } from 'vitest';
import { message } from '../support/home.js';
import { PASSWORD, Site } from '../support/servers.js';

const SPELLINGS = ['Ann', 'ANN', 'ann@example.org', 'Ann@Example.ORG'];

function siteWith(names, settings = '') {
  const site = new Site({ settings });
  for (const name of names) site.addAccount(name).fill('inbox', [message(name)]);
  return site;
}

const logIn = async (site, name, password = PASSWORD) => (await site.connectPop3()).login(name, password);

test('each spelling opens the account on both servers, and the log names the account', async () => {
  const site = siteWith(['ann']);
  for (const name of SPELLINGS) {
    expect(await site.download(name)).toEqual([message('ann')]);
    await site.smtp(name);
    expect(await logIn(site, name, 'wrong')).toMatch(/^-ERR \[AUTH\]/);
  }
  await site.mhpopd.stop();
  for (const event of ['login', 'login failed', 'disconnect']) {
    const users = site.mhpopd.log.match(new RegExp(`(?<= ${event} conn=\\w+ address=127.0.0.1 user=)\\S+`, 'g'));
    expect(users, event).toEqual(SPELLINGS.map(() => 'ann'));
  }
});

test('an account with the exact name comes first, and then one with the whole address', async () => {
  const site = siteWith(['ann', 'Ann', 'ann@example.org']);
  for (const [name, account] of [
    ['Ann', 'Ann'],
    ['ANN', 'ann'],
    ['Ann@Example.org', 'ann@example.org'],
    ['Ann@mail.example.org', 'Ann'],
    ['ann@mail.example.org', 'ann'],
  ]) {
    expect(await site.download(name), name).toEqual([message(account)]);
  }
});

test('no spelling gets round users.deny, and a denied name does not fall back on another account', async () => {
  const site = siteWith(['ann', 'kim', 'bob', 'Bob']);
  fs.writeFileSync(site.path('users.deny'), 'ALL: ann kim Bob\n');
  fs.writeFileSync(site.path('users.allow'), 'ALL: Ann ann@example.org\n');
  // The Kelvin sign's lower case is k.
  for (const name of [...SPELLINGS, '\u212Aim', 'Bob', 'Bob@example.org']) {
    const from = site.mhpopd?.log.length;
    expect(await logIn(site, name), name).toMatch(/^-ERR \[AUTH\]/);
    await site.mhpopd.waitFor(/login failed .* user=(ann|kim|Bob) .*denied by/, from);
  }
  expect(await site.download('BOB')).toEqual([message('bob')]);
});

/** A login from an address with failures waits for ten minutes, unless login-timeout cuts it off. */
async function logInWithLongDelay(site, loginTimeout) {
  site.configure(`login-delay: 600\nlogin-timeout: ${loginTimeout}`);
  await site.mhpopd.reload();
  return logIn(site, 'reader');
}

test('a login clears the failures on its account under every spelling', async () => {
  const site = siteWith(['ann']);
  for (const name of SPELLINGS) await logIn(site, name, 'wrong');
  await site.pop3('ann');
  expect(await logInWithLongDelay(site, 0)).toMatch(/^\+OK/);
});

test('guesses at one account are not cleared by failures and a login under the spellings of another', async () => {
  const site = siteWith(['ann', 'ann@mail.example.org']);
  await logIn(site, 'ann@mail.example.org', 'guess');
  for (const name of [...SPELLINGS, 'aNN']) await logIn(site, name, 'wrong');
  await site.pop3('Ann');
  expect(await logInWithLongDelay(site, 4)).toMatch(/^-ERR \[SYS\/TEMP\]/);
});
