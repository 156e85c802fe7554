import fs from 'node:fs';
import { expect, test } from 'vitest';
import { append, deliver, NewMessage, openFolder } from '../../src/store/index.ts';
import { Home } from '../support/home.js';

const inboxOf = (home) => openFolder(home.profile(), 'inbox');

test('a message has no number until it is appended, and then its mode whatever the umask', async () => {
  const home = new Home({ profile: 'Msg-Protect: 666\n' });
  const message = await NewMessage.create(inboxOf(home), { origin: 'server' });
  message.write(Buffer.from('whole'));
  expect(home.numbers('inbox')).toEqual([]);
  expect(await append(inboxOf(home), [message])).toEqual([{ number: 1 }]);
  expect(fs.readdirSync(home.path('Mail/inbox'))).toEqual(['1']);
  expect([home.read('Mail/inbox/1'), fs.statSync(home.path('Mail/inbox/1')).mode & 0o777]).toEqual(['whole', 0o666]);
  expect(() => message.write(Buffer.from('more'))).toThrow('closed');
});

test('a delivery that breaks off leaves nothing', async () => {
  const home = new Home();
  function* content() {
    yield Buffer.from('part');
    throw new Error('reset');
  }
  await expect(deliver(inboxOf(home), content())).rejects.toThrow('reset');
  expect(fs.readdirSync(home.path('Mail/inbox'))).toEqual([]);
});

test('deliveries at the same time each get a number, are unseen, and shed stale sequences', async () => {
  const home = new Home({ profile: 'Unseen-Sequence: unseen fresh\n' });
  home.write('Mail/inbox/.mh_sequences', 'cur: 2\npopped: 1-3\n');
  const texts = [...'abcdefgh'];
  const stored = await Promise.all(texts.map((text) => deliver(inboxOf(home), [Buffer.from(text)])));
  expect(stored.map(({ number }) => home.read(`Mail/inbox/${number}`))).toEqual(texts);
  expect(home.read('Mail/inbox/.mh_sequences')).toBe('cur: 2\nunseen: 1-8\nfresh: 1-8\n');
});

test('mail is delivered although its sequences cannot be written', async () => {
  const home = new Home({ profile: 'Unseen-Sequence: unseen\n' });
  home.mkdir('Mail/inbox/.mh_sequences');
  expect(await deliver(inboxOf(home), [Buffer.from('mail')])).toEqual({ number: 1 });
});
