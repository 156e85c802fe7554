// The `+folder msgs` part of a command: listing the folder and selecting messages.
import type { Profile } from '../config/profile.ts';
import { isMissing } from '../system/errors.ts';
import type { Caller } from './caller.ts';
import { listMessages, sortNumbers } from './folder.ts';
import { type NamedFolder, resolveFolder } from './folder-argument.ts';
import { firstAtLeast, NumberSet } from './number-set.ts';
import { readSequences, type Sequences } from './sequences.ts';

/** A folder as it was when it was listed. No lock or descriptor is held. */
export interface ListedFolder extends NamedFolder {
  /** Ascending. */
  messages: readonly number[];
  sequences: Sequences;
  /** It may name a message that is gone. */
  cur: number | undefined;
}

/** The folder, or a sequence or range in it, is empty. */
export class NoMessages extends Error {}

/** Lists `+folder` or `@subfolder`, or with no argument the current folder. */
export async function listFolder(
  caller: Pick<Caller, 'profile' | 'cwd'>,
  argument: string | undefined,
): Promise<ListedFolder> {
  const folder = await resolveFolder(caller, argument);
  try {
    const sequences = await readSequences(caller.profile, folder.directory);
    return { ...folder, messages: listMessages(folder.directory), sequences, cur: sequences.get('cur')?.first };
  } catch (error) {
    throw isMissing(error) ? new Error(`there is no folder ${folder.directory}`) : error;
  }
}

/**
 * The messages that the words name, ascending and never none. A word that names none is an error; but with
 * `onGone`, a plain number that is gone is only reported to it, as long as some other message is selected.
 */
export function selectMessages(
  profile: Profile,
  folder: ListedFolder,
  words: readonly string[],
  onGone?: (problem: string) => void,
): number[] {
  if (folder.messages.length === 0) throw new NoMessages(`no messages in ${folder.name}`);
  const selected: number[] = [];
  const gone: string[] = [];
  for (const word of words) {
    const members = fromSequence(folder, word, profile.settings.sequenceNegation);
    const found = members ?? fromRange(folder, word);
    for (const number of found) selected.push(number);
    if (found.length > 0 || (members && selected.length > 0 && !word.includes('='))) continue;
    if (!/^\d+$/.test(word)) throw new NoMessages(`no messages in ${members ? 'sequence' : 'range'} ${word}`);
    gone.push(`message ${word} doesn't exist`);
    if (!onGone) throw new Error(gone[0]);
  }
  if (selected.length === 0) throw new Error(gone[0] ?? 'no messages were named');
  for (const problem of gone) onGone?.(problem);
  return words.length === 1 ? selected : sortNumbers([...new Set(selected)]);
}

/** `seq`, `seq:3`, `seq:-3`, `seq=3`, `seq:next` and so on, or their negation. Undefined if it is no sequence. */
function fromSequence(folder: ListedFolder, word: string, negation: string | undefined): number[] | undefined {
  const [name] = word.split(/[:=]/, 1);
  const positive = negation !== undefined && name.startsWith(negation) ? name.slice(negation.length) : undefined;
  const negated = positive === 'cur' || (positive !== undefined && folder.sequences.has(positive));
  if (!negated && (name === 'cur' || /^\d+$/.test(name) || !folder.sequences.has(name))) return undefined;

  const sequence = folder.sequences.get(negated ? positive : name) ?? NumberSet.EMPTY;
  const members = folder.messages.filter((number) => sequence.has(number) !== negated);
  const { cur } = folder;
  const suffix = word.slice(name.length);
  if (suffix === '') return members;
  if (suffix === ':first') return members.slice(0, 1);
  if (suffix === ':last') return members.slice(-1);
  if (suffix === ':next') return members.filter((number) => number > (cur ?? 0)).slice(0, 1);
  if (suffix === ':prev') return members.filter((number) => number < (cur ?? Infinity)).slice(-1);
  const count = parseCount(suffix, word);
  return take(members, count, count.sign === '-');
}

/** `5`, `cur`, `3-last`, `all`, `last:5`, `cur=-3`. */
function fromRange(folder: ListedFolder, word: string): readonly number[] {
  const { messages } = folder;
  if (word === 'all') return messages;
  const [name] = word.split(/[-:=]/, 1);
  const suffix = word.slice(name.length);
  const anchor = resolveName(folder, name, word);
  const [from, past] = [firstAtLeast(messages, anchor), firstAtLeast(messages, anchor + 1)];
  if (suffix === '') {
    if (from === past && !/^\d/.test(name)) throw new Error(`no ${name} message`);
    return messages.slice(from, past);
  }
  if (suffix.startsWith('-')) {
    const last = resolveName(folder, suffix.slice(1), word);
    if (last < anchor) throw badList(word);
    return messages.slice(from, firstAtLeast(messages, last + 1));
  }
  const count = parseCount(suffix, word);
  const backwards = count.sign === '' ? name === 'last' || name === 'prev' : count.sign === '-';
  return take(backwards ? messages.slice(0, past) : messages.slice(from), count, backwards);
}

function resolveName({ messages, cur }: ListedFolder, name: string, word: string): number {
  if (/^0*[1-9]\d*$/.test(name)) return Number(name);
  const reserved: Record<string, number | undefined> = {
    first: messages[0],
    last: messages.at(-1),
    cur,
    '.': cur,
    prev: messages[firstAtLeast(messages, cur ?? 0) - 1],
    next: messages[firstAtLeast(messages, (cur ?? 0) + 1)],
  };
  if (!Object.hasOwn(reserved, name)) throw badList(word);
  const number = reserved[name];
  if (number === undefined) throw new Error(`no ${name} message`);
  return number;
}

interface Count {
  sign: string;
  size: number;
  /** Written with `=`: only the last of the messages counted. */
  single: boolean;
}

function parseCount(suffix: string, word: string): Count {
  const match = /^([:=])([+-]?)(0*[1-9]\d*)$/.exec(suffix);
  if (!match) throw badList(word);
  return { sign: match[2], size: Number(match[3]), single: match[1] === '=' };
}

function take(numbers: readonly number[], { size, single }: Count, fromEnd: boolean): number[] {
  const taken = fromEnd ? numbers.slice(-size) : numbers.slice(0, size);
  if (!single) return taken;
  return taken.length < size ? [] : [taken[fromEnd ? 0 : size - 1]];
}

const badList = (word: string): Error => new Error(`bad message list ${word}`);
