import { print } from '../mh/caller.ts';
import { setCurrentFolder } from '../mh/context.ts';
import { listFolder, selectMessages } from '../mh/message-list.ts';
import { describe } from '../mh/search/criteria.ts';
import { type PickRequest, parsePick, pickRequest, sequenceNames } from '../mh/search/pick.ts';
import { sharedSearch } from '../mh/search/shared-search.ts';
import { isReadOnly } from '../mh/sequences.ts';
import { HelpWanted } from '../mh/switches.ts';
import type { Invocation } from './command.ts';

export async function pick(invocation: Invocation): Promise<void> {
  let isListing = true;
  try {
    const line = parsePick(invocation.profile, invocation.args);
    isListing = line.flag('list') ?? sequenceNames(line).length === 0;
    const request = pickRequest(line);
    if (request.criterion && line.flag('debug')) for (const text of describe(request.criterion)) invocation.warn(text);
    await pickMessages(invocation, request, isListing);
  } catch (error) {
    // Given no number at all, `rmm $(pick ...)` would take the current message. It refuses a 0.
    const needsZero = isListing && invocation.columns === undefined && !(error instanceof HelpWanted);
    if (needsZero) await invocation.write('0\n').catch(() => {});
    throw error;
  }
}

async function pickMessages(invocation: Invocation, request: PickRequest, isListing: boolean): Promise<void> {
  const { profile } = invocation;
  const { sequences } = request;
  const folder = await listFolder(invocation, request.folder);
  const selected = selectMessages(profile, folder, request.among);
  if (sequences.isPublic && isReadOnly(folder.directory))
    throw new Error(`folder ${folder.name} is read-only, so -public is not allowed`);

  const hits: number[] = [];
  let hasReader = isListing;
  for await (const found of sharedSearch(request, folder.directory, selected, invocation)) {
    for (const number of found) hits.push(number);
    if (hasReader && found.length > 0) hasReader = await print(invocation, `${found.join('\n')}\n`);
    if (isListing && !hasReader && sequences.names.length === 0) break;
  }
  if (hits.length === 0) throw new Error('no messages match specification');

  await invocation.store
    .folder(folder.directory)
    .select({ listed: folder.messages, previous: selected, picked: { ...sequences, hits } });
  await setCurrentFolder(profile, folder.name);
  if (!isListing) await print(invocation, `${hits.length} hit${hits.length === 1 ? '' : 's'}\n`);
}
