import fs from 'node:fs';
import { expect, test } from 'vitest';
import { deliver, NewMessage } from '../../src/mh/new-message.ts';
import { Home } from '../support/home.js';

test('a message has no number until it is committed, and then its mode whatever the umask', async () => {
  const home = new Home();
  const message = new NewMessage(home.path('Mail/inbox'), 0o666);
  message.write(Buffer.from('whole'));
  expect(home.numbers('inbox')).toEqual([]);
  expect(await message.commit()).toBe(1);
  message.abort();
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
  await expect(deliver(home.profile(), home.path('Mail/inbox'), content())).rejects.toThrow('reset');
  expect(fs.readdirSync(home.path('Mail/inbox'))).toEqual([]);
});

test('deliveries at the same time each get a number, are unseen, and shed stale sequences', async () => {
  const home = new Home({ profile: 'Unseen-Sequence: unseen fresh\n' });
  home.write('Mail/inbox/.mh_sequences', 'cur: 2\npopped: 1-3\n');
  const texts = [...'abcdefgh'];
  const numbers = await Promise.all(
    texts.map((text) => deliver(home.profile(), home.path('Mail/inbox'), [Buffer.from(text)])),
  );
  expect(numbers.map((number) => home.read(`Mail/inbox/${number}`))).toEqual(texts);
  expect(home.read('Mail/inbox/.mh_sequences')).toBe('cur: 2\nunseen: 1-8\nfresh: 1-8\n');
});

test('mail is delivered although its sequences cannot be written', async () => {
  const home = new Home({ profile: 'Unseen-Sequence: unseen\n' });
  home.mkdir('Mail/inbox/.mh_sequences');
  expect(await deliver(home.profile(), home.path('Mail/inbox'), [Buffer.from('mail')])).toBe(1);
});
