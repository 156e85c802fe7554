import fs from 'node:fs';
import { expect, test } from 'vitest';
import { Flag } from '../../src/store/index.ts';
import { Home } from '../support/home.js';
import { deliverText, openFolder } from '../support/store.js';

test('a message has no number until it is appended, and then its mode whatever the umask', async () => {
  const home = new Home({ profile: 'Msg-Protect: 666\n' });
  const inbox = openFolder(home);
  const message = inbox.startMessage({ origin: 'server', flags: Flag.seen });
  message.write(Buffer.from('whole'));
  expect(home.numbers('inbox')).toEqual([]);
  expect(await inbox.append([message])).toMatchObject([{ number: 1, id: 1 }]);
  expect(home.names('inbox')).toEqual(['1']);
  expect([home.read('Mail/inbox/1'), fs.statSync(home.path('Mail/inbox/1')).mode & 0o777]).toEqual(['whole', 0o666]);
  expect(() => message.write(Buffer.from('more'))).toThrow('closed');
});

test('a delivery that breaks off leaves nothing', async () => {
  const home = new Home();
  function* content() {
    yield Buffer.from('part');
    throw new Error('reset');
  }
  await expect(openFolder(home).deliver(content())).rejects.toThrow('reset');
  expect(fs.readdirSync(home.path('Mail/inbox'))).toEqual([]);
});

test("deliveries at the same time each get a number but cur's, are unseen, and shed stale sequences", async () => {
  const home = new Home({ profile: 'Unseen-Sequence: unseen fresh\n' });
  home.write('Mail/inbox/.mh_sequences', 'cur: 2\npopped: 1 3\n');
  const inbox = openFolder(home);
  const texts = [...'abcdefgh'];
  const files = await Promise.all(texts.map((text) => deliverText(inbox, text)));
  expect(files.map((file) => home.read(file))).toEqual(texts);
  expect(home.sequences('inbox')).toBe('cur: 2\nunseen: 1 3-9\nfresh: 1 3-9\n');
});

test('mail is delivered although its sequences cannot be written, and they follow when they can', async () => {
  const home = new Home({ profile: 'Unseen-Sequence: unseen\n' });
  home.mkdir('Mail/inbox/.mh_sequences');
  expect(await deliverText(openFolder(home), 'mail')).toBe(home.path('Mail/inbox/1'));
  fs.rmdirSync(home.path('Mail/inbox/.mh_sequences'));
  await openFolder(home).refresh();
  expect(home.sequences('inbox')).toBe('unseen: 1\n');
});
