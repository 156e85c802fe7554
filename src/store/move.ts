// Files messages into other folders. A message gets its new name, on disk, before it loses the old one.
import fs from 'node:fs';
import path from 'node:path';
import { ensureDirectory, messagePath, readFolder, statMessage } from '../mh/folder.ts';
import { LockTimeout } from '../mh/lock.ts';
import { RENUMBERERS, waitForMh } from '../mh/overwriters.ts';
import { readPrivate, readSequences, type Sequences } from '../mh/sequences.ts';
import { ifExists, isMissing } from '../system/errors.ts';
import { openRegular, syncPath, temporaryPath } from '../system/files.ts';
import { groupBy } from '../system/group-by.ts';
import { linkOrCopy } from '../system/link-file.ts';
import { add } from './add.ts';
import type { Folder } from './folder.ts';
import { SEQUENCE_FLAGS } from './marks.ts';
import { type Filed, isSameFile, isUntouched, type Message, type MessageFile, type Origin } from './message.ts';
import { MessageChanged } from './read.ts';
import { remove } from './remove.ts';

const MAX_TRIES = 5;

export interface CopyOptions {
  origin: Origin;
  /** Files no message that is there already, so that a move which was cut short is completed and not repeated. */
  once?: boolean;
  /** Throws, and files none, if a message that is still there cannot be filed. Both folders must be tracked. */
  allOrNone?: boolean;
  /** Leaves the sequences behind, as MH's refile does. */
  withoutSequences?: boolean;
  /** Keeps each number where it is free. */
  preserve?: boolean;
  /** How long to wait for an MH program to leave a folder. */
  waitMs?: number;
}

/**
 * Files the messages in `to` as well, by hard link where that is possible, with their sequences and flags. Gives what
 * each has become there, or undefined for one that has gone or changed.
 */
export async function copy(
  from: Folder,
  messages: readonly Filed[],
  to: Folder,
  options: CopyOptions,
): Promise<(Filed | undefined)[]> {
  await ensureDirectory(to.profile, to.directory);
  // Flags that are no sequences can be kept only in the record.
  const hasOwnFlags = messages.some((each) => 'id' in each && (each.flags & ~SEQUENCE_FLAGS || each.keywords !== ''));
  if (hasOwnFlags || (options.once && to.isTracked)) await to.refresh({ quick: true });
  const filed = messages.map((): Filed | undefined => undefined);
  // A message that was renumbered or annotated in the meantime is found again by its id.
  for (let tries = 0; tries < (from.isTracked ? MAX_TRIES : 1); tries++) {
    if (tries > 0) await waitForMh([...RENUMBERERS, 'anno'], from.directory, options.waitMs).catch(() => {});
    if (from.isTracked) await from.refresh({ quick: true });
    const pending = messages.flatMap((message, index) => {
      const source = filed[index] ? undefined : from.current(message);
      return source ? { source, index } : [];
    });
    if (pending.length === 0) break;
    const sources = pending.map(({ source }) => source);
    const made = await addLinks(from, sources, to, options);
    for (const [at, { source, index }] of pending.entries()) {
      filed[index] = made[at];
      // It may have been edited through a link in another folder, which raises no event in this one.
      if (!made[at]) from.survey.suspect([source.number]);
    }
    if (!made.includes(undefined)) break;
  }
  if (options.allOrNone && filed.includes(undefined)) await undoIfPartial(from, messages, to, filed);
  if (hasOwnFlags) await to.record.sync();
  return filed;
}

/** Takes the copies back and throws, if a message that is still in `from` was not filed. */
async function undoIfPartial(
  from: Folder,
  messages: readonly Filed[],
  to: Folder,
  filed: readonly (Filed | undefined)[],
): Promise<void> {
  await from.refresh({ quick: true });
  if (messages.every((message, index) => filed[index] || !from.current(message))) return;
  const originals = new Map(filed.flatMap((each, index) => (each ? [[each, messages[index]]] : [])));
  // A copy whose original has gone meanwhile may be the only one.
  const confirm = (each: Filed): boolean => isInPlace(from, originals.get(each));
  await remove(to, [...originals.keys()], { unlink: true }, { confirm });
  throw new LockTimeout(`another program is changing a message in ${from.directory}; try again later`);
}

/** Files the messages in `to`, and takes them out of `from`. One that is not safely there stays where it was. */
export async function move(
  from: Folder,
  messages: readonly Filed[],
  to: Folder,
  options: CopyOptions,
): Promise<(Filed | undefined)[]> {
  if (messages.length === 0) return [];
  // To find out only after the filing would leave the messages in both folders.
  fs.accessSync(from.directory, fs.constants.W_OK);
  const filed = new Map<Filed, Filed | undefined>();
  const confirm = (message: Filed): boolean => isInPlace(to, filed.get(message));
  let pending = messages;
  for (let tries = 0; pending.length > 0 && tries < (from === to ? 1 : MAX_TRIES); tries++) {
    // MH has renumbered or annotated their copies, which `once` finds again.
    if (tries > 0) await waitForMh([...RENUMBERERS, 'anno'], to.directory, options.waitMs);
    const made = await copy(from, pending, to, { ...options, once: options.once || tries > 0 });
    for (const [index, message] of pending.entries()) if (made[index]) filed.set(message, made[index]);
    pending = pending.filter((_, index) => made[index]);
    if (to.isTracked) await to.refresh({ quick: true });
    pending = await remove(from, pending, { unlink: true }, { confirm, waitMs: options.waitMs });
  }
  return messages.map((message) => filed.get(message));
}

/** Whether a message that was filed is still in its new folder. */
export function isInPlace(folder: Folder, filed: Filed | undefined): boolean {
  const now = filed && folder.current(filed);
  return now !== undefined && folder.has(now);
}

async function addLinks(
  from: Folder,
  sources: readonly Filed[],
  to: Folder,
  { origin, once, withoutSequences, preserve, waitMs }: CopyOptions,
): Promise<(Filed | undefined)[]> {
  const { profile } = from;
  const carried: Sequences = withoutSequences ? new Map() : await readSequences(profile, from.directory);
  for (const name of ['cur', ...(profile.settings.previousSequence ?? [])]) carried.delete(name);
  const hidden = carried.size === 0 ? carried : await readPrivate(profile, from.directory);
  const names = [...carried.keys()];
  const { dev } = fs.statSync(to.directory);
  const known: Message[] = [];
  const { numbers, inodes, ids } = await add(to, {
    count: sources.length,
    present: once ? findEarlier(from, sources, to) : undefined,
    link(index, name) {
      const source = sources[index];
      return linkFile(messagePath(from.directory, source.number), source, name, (stats) => {
        if ('id' in source && stats.dev === dev && isUntouched(source, stats)) known.push(source);
      });
    },
    known,
    sequences: (index) => names.filter((name) => carried.get(name)?.has(sources[index].number)),
    facts: (index) => ({ ...factsOf(sources[index]), origin }),
    visibility: new Map(Array.from(hidden.keys(), (name) => [name, 'private'])),
    wanted: preserve ? sources.map(({ number }) => number) : undefined,
    waitMs,
  });
  return sources.map((source, index) => {
    const message = to.snapshot.get(ids[index] ?? 0);
    if (message || numbers[index] === 0) return message;
    const file = { number: numbers[index], ino: inodes[index], bytes: source.bytes, mtimeMs: source.mtimeMs };
    // A copy on another file system has its time less exactly.
    return file.ino === source.ino ? file : { ...file, mtimeMs: statMessage(to.directory, file.number)?.mtimeMs ?? 0 };
  });
}

/** Gives a message these names outside any folder, all or none, so that it can be filed or removed meanwhile. */
export function holdMessage(folder: Folder, message: Message, names: readonly string[]): void {
  const file = messagePath(folder.directory, message.number);
  // A new link changes the file's ctime, and raises no event in its folder.
  folder.survey.suspect([message.number]);
  // Under other names until all are made, since whoever waits for them may take each at once.
  const temporaries = names.map((name) => temporaryPath(path.dirname(name)));
  try {
    for (const name of temporaries)
      if (linkFile(file, message, name) === 0) throw new MessageChanged(`${file} has changed`);
    for (const [index, name] of names.entries()) fs.renameSync(temporaries[index], name);
  } catch (error) {
    for (const name of [...names, ...temporaries]) fs.rmSync(name, { force: true });
    throw error;
  }
}

/** Removes a name that `holdMessage` gave. */
export async function releaseMessage(name: string): Promise<void> {
  fs.rmSync(name, { force: true });
  await syncPath(path.dirname(name));
}

/** Makes `name` another name of the file, or a copy, and gives its inode. 0 if the file is no longer as it was seen. */
export function linkFile(
  file: string,
  seen: Omit<MessageFile, 'number'>,
  name: string,
  onOpen?: (stats: fs.Stats) => void,
): number {
  using opened = ifExists(() => openRegular(file));
  if (!opened) return 0;
  try {
    onOpen?.(opened.stats);
    return isSameFile(seen, opened.stats) ? linkOrCopy(opened.fd, opened.stats, name) : 0;
  } catch (error) {
    if (isMissing(error) && fs.fstatSync(opened.fd).nlink === 0) return 0;
    throw error;
  }
}

function factsOf(source: Filed): Partial<Message> {
  if (!('id' in source)) return {};
  const { digest, firstBytes, firstSize, firstNotes, date, flags, keywords } = source;
  return { digest, firstBytes, firstSize, firstNotes, date, flags, keywords };
}

/** Under which name each message is in `to` already: as a link, or on another file system as a copy with its time. */
function findEarlier(from: Folder, sources: readonly Filed[], to: Folder): (MessageFile | undefined)[] {
  const [here, there] = [from, to].map(({ directory }) => fs.statSync(directory));
  // Each message would count as filed already, and lose its only name.
  if (here.dev === there.dev && here.ino === there.ino) throw new Error(`that is another name for ${from.directory}`);
  const isCopy = here.dev !== there.dev;
  const times = new Set(sources.map(({ mtimeMs }) => Math.round(mtimeMs)));
  const candidates: Filed[] = [];
  if (to.isTracked) {
    const { count, columns } = to.snapshot;
    for (let row = 0; row < count; row++)
      if (times.has(Math.round(columns.mtimeMs[row]))) candidates.push(to.snapshot.at(row));
  } else if (!isCopy && sources.some(({ number }) => (statMessage(from.directory, number)?.nlink ?? 0) > 1)) {
    for (const file of to.files(readFolder(to.directory).numbers)) candidates.push(file);
  }
  const keyOf = (file: Filed): string =>
    `${isCopy ? 'id' in file && file.digest : file.ino} ${Math.round(file.mtimeMs)}`;
  const byKey = groupBy(candidates, keyOf);
  return sources.map((source) => {
    const found = byKey.get(keyOf(source))?.pop();
    if (!found) return undefined;
    // lstat: a symbolic link to the source would dangle once the source is removed.
    const stats = ifExists(() => fs.lstatSync(messagePath(to.directory, found.number)));
    return isSameFile(found, stats) ? found : undefined;
  });
}
