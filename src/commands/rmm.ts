import { setCurrentFolder } from '../mh/context.ts';
import { listFolder, selectMessages } from '../mh/message-list.ts';
import { parseCommandLine } from '../mh/switches.ts';
import { findMessages } from '../store/index.ts';
import type { Complain, Invocation } from './command.ts';
import { chooseRemoval, REMOVAL_SWITCHES, removeMessages } from './removal.ts';

const SYNTAX = { command: 'rmm', usage: '[+folder] [msgs] [switches]', switches: REMOVAL_SWITCHES };

export async function rmm(invocation: Invocation, complain: Complain): Promise<void> {
  const { profile, store, args } = invocation;
  const line = parseCommandLine(profile, args, SYNTAX);
  const removal = chooseRemoval(invocation, line);
  const listed = await listFolder(invocation, line.folder());
  const selected = selectMessages(profile, listed, line.messages('cur'), complain);
  const folder = store.folder(listed.directory);
  const messages = findMessages(listed.directory, selected);

  await folder.select({ listed: listed.messages, previous: selected });
  await setCurrentFolder(profile, listed.name);
  for (const { number } of await removeMessages(folder, messages, removal)) {
    complain(`message ${number} was changed or moved meanwhile, so it was not removed`);
  }
}
