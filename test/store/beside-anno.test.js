// anno rewrites a message in place, which takes a while on a busy machine.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { expect, test } from 'vitest';
import { Flag } from '../../src/store/index.ts';
import { Home, message } from '../support/home.js';
import { openFolder } from '../support/store.js';

const NOTE = 'Resent: friend@example.org\n';

/** Resolves while a program named anno is half-way through the inbox's only message. */
async function duringAnno() {
  const home = new Home();
  home.fill('inbox', [message('one')]);
  const inbox = openFolder(home);
  const messages = [...(await inbox.refresh())];
  const anno = home.script('anno', `exec 3<>1; printf '${NOTE}' >&3; echo; sleep 1; printf '${message('one')}' >&3`);
  await once(spawn(anno, { cwd: home.path('Mail/inbox') }).stdout, 'data');
  return { home, inbox, messages };
}

test('its flags can be changed', async () => {
  const { home, inbox, messages } = await duringAnno();
  await inbox.setFlags(messages, ({ flags, keywords }) => ({ flags: flags | Flag.flagged, keywords }));
  expect(home.sequences('inbox')).toBe('flagged: 1\n');
});

test('a copy waits for it', async () => {
  const { home, inbox, messages } = await duringAnno();
  home.mkdir('Mail/kept');
  await inbox.copy(messages, openFolder(home, 'kept'), { origin: 'client' });
  expect(home.messages('kept')).toEqual([NOTE + message('one')]);
});
