// Ten IMAP sessions send random commands at once, to the library over mail in memory.
import { expect, test } from 'vitest';
import { Random } from '../soak/random.js';
import { literal } from '../support/imap-client.js';
import { ClientModel, Facts, randomCommand } from './client-model.js';
import { message, start } from './server.js';

test('every session ends with the same messages and flags as the mailbox', async () => {
  const { inbox, login } = await start(20);
  // Each call lets other sessions run before and after it, as a store on disk does.
  for (const name of ['refresh', 'firstRecent', 'storeFlags', 'expunge', 'copy', 'move']) {
    const method = inbox[name].bind(inbox);
    inbox[name] = async (...args) => {
      await new Promise(setImmediate);
      const result = await method(...args);
      await new Promise(setImmediate);
      return result;
    };
  }
  const facts = new Facts();
  const models = await Promise.all(
    Array.from({ length: 10 }, async (_, n) => {
      const random = new Random(`session ${n}`);
      const choices = {
        append: () => `APPEND INBOX ${literal(message(random.below(9)))}`,
        flags: ['\\Seen', '\\Deleted', '\\Flagged', 'one', 'two'],
        targets: ['INBOX'],
      };
      const extension = ['NOTHING', 'CONDSTORE', 'QRESYNC'][n % 3];
      const model = new ClientModel(await login(`ENABLE ${extension}`), facts, extension);
      await model.select();
      for (let i = 0; i < 120; i++) await model.run(randomCommand(random, model, choices));
      return model;
    }),
  );
  const fresh = new ClientModel(await login(), facts);
  await fresh.select();
  expect((await inbox.refresh()).uidNext).toBeGreaterThan(120);
  for (const model of models) {
    await model.run('NOOP');
    expect(model.view).toEqual(fresh.view);
  }
}, 240_000);
