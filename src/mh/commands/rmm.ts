import { setCurrentFolder } from '../context.ts';
import type { Invocation } from './command.ts';
import { onlyFolder } from './folder-argument.ts';
import { openFolder, recordSelection, selectMessages } from './message-list.ts';
import { chooseRemoval, REMOVAL_SWITCHES, removeFromFolder } from './removal.ts';
import { parseCommandLine } from './switches.ts';

const SYNTAX = { command: 'rmm', usage: '[+folder] [msgs] [switches]', switches: REMOVAL_SWITCHES };

export async function rmm(invocation: Invocation): Promise<number> {
  const { profile } = invocation;
  const line = await parseCommandLine(invocation, SYNTAX);
  if (!line) return 0;
  const removal = chooseRemoval(invocation, line);
  const folder = await openFolder(invocation, onlyFolder(line.all('folder')));
  const words = line.all('word');
  let status = 0;
  const selected = selectMessages(profile, folder, words.length > 0 ? words : ['cur'], (problem) => {
    invocation.warn(problem);
    status = 1;
  });

  await recordSelection(profile, folder, { previous: selected });
  // An rmmproc that runs MH commands finds the folder in the context.
  await setCurrentFolder(profile, folder.name);
  await removeFromFolder(invocation, removal, folder.directory, selected);
  return status;
}
