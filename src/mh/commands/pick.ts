import type { Profile } from '../../config/profile.ts';
import { errorCode, errorMessage, isMissing } from '../../system/errors.ts';
import { Pace } from '../../system/pace.ts';
import { setCurrentFolder } from '../context.ts';
import { NumberSet } from '../number-set.ts';
import { Candidate } from '../search/candidate.ts';
import { type Criterion, describe, matches, parseCriteria, type Term } from '../search/criteria.ts';
import { addTo, isReadOnly, type Sequences } from '../sequences.ts';
import type { Invocation } from './command.ts';
import { onlyFolder } from './folder-argument.ts';
import { openFolder, recordSelection, selectMessages } from './message-list.ts';
import { type CommandLine, parseCommandLine, type Switch } from './switches.ts';

const SEARCH_SWITCHES = {
  and: {},
  or: {},
  not: {},
  lbrace: {},
  rbrace: {},
  cc: { argument: 'pattern' },
  date: { argument: 'pattern' },
  from: { argument: 'pattern' },
  search: { argument: 'pattern' },
  subject: { argument: 'pattern' },
  to: { argument: 'pattern' },
  after: { argument: 'date' },
  before: { argument: 'date' },
  datefield: { argument: 'field', shortest: 5 },
} satisfies Record<string, Switch>;

const SWITCHES = {
  ...SEARCH_SWITCHES,
  reverse: {},
  sequence: { argument: 'name', negatable: true },
  public: { negatable: true },
  zero: { negatable: true },
  list: { negatable: true },
  debug: {},
} satisfies Record<string, Switch>;

const SYNTAX = {
  command: 'pick',
  usage: '[+folder] [msgs] [switches]',
  switches: SWITCHES,
  fieldSwitches: true,
} as const;

type PickLine = CommandLine<keyof typeof SWITCHES>;

const RESERVED_NAMES = ['all', 'first', 'last', 'prev', 'next', 'new'];

export async function pick(invocation: Invocation): Promise<number> {
  let listing = true;
  try {
    const line = await parseCommandLine(invocation, SYNTAX);
    if (!line) return 0;
    const names = sequenceNames(line);
    listing = line.flag('list') ?? names.length === 0;
    await pickMessages(invocation, line, names, listing);
    return 0;
  } catch (error) {
    // Given no number at all, `rmm $(pick ...)` would take the current message. It refuses a 0.
    if (listing && invocation.columns === undefined) await invocation.write('0\n').catch(() => {});
    throw error;
  }
}

/** Throws what pick would for a fault in its arguments. Gives those that name messages. */
export async function checkPickArguments(profile: Profile, args: readonly string[]): Promise<string[]> {
  const ignore = async (): Promise<void> => {};
  const line = await parseCommandLine({ profile, args, env: {}, cwd: '/', write: ignore, warn: ignore }, SYNTAX);
  if (!line) return [];
  sequenceNames(line);
  parseCriteria(searchTerms(line));
  return line.all('word');
}

async function pickMessages(invocation: Invocation, line: PickLine, names: string[], listing: boolean): Promise<void> {
  const { profile } = invocation;
  const criterion = parseCriteria(searchTerms(line));
  if (criterion && line.flag('debug')) for (const text of describe(criterion)) invocation.warn(text);
  const folder = await openFolder(invocation, onlyFolder(line.all('folder')));
  const words = line.all('word');
  const selected = selectMessages(profile, folder, words.length > 0 ? words : ['all']);
  const isPublic = line.flag('public');
  if (isPublic && isReadOnly(folder.directory))
    throw new Error(`folder ${folder.name} is read-only, so -public is not allowed`);

  const hits: number[] = [];
  let isRead = listing;
  for await (const found of search(
    invocation,
    folder.directory,
    line.flag('reverse') ? selected.toReversed() : selected,
    criterion,
  )) {
    for (const number of found) hits.push(number);
    if (isRead) isRead = await print(invocation, `${found.join('\n')}\n`);
    if (listing && !isRead && names.length === 0) break;
  }
  if (hits.length === 0) throw new Error('no messages match specification');

  const members = NumberSet.of(hits);
  const define = (sequences: Sequences): void => {
    for (const name of names) {
      if (name === 'cur') sequences.set(name, NumberSet.of([Math.max(hits[0], hits[hits.length - 1])]));
      else if (line.flag('zero') === false) addTo(sequences, name, members);
      else sequences.set(name, members);
    }
  };
  await recordSelection(profile, folder, {
    previous: selected,
    change: names.length > 0 ? define : undefined,
    visibility: new Map(isPublic === undefined ? [] : names.map((name) => [name, isPublic ? 'public' : 'private'])),
  });
  await setCurrentFolder(profile, folder.name);
  if (!listing) await print(invocation, `${hits.length} hit${hits.length === 1 ? '' : 's'}\n`);
}

/** Yields the numbers that match, a few at a time, so that a reader has the first ones early. */
async function* search(
  { warn }: Invocation,
  directory: string,
  numbers: number[],
  criterion: Criterion | undefined,
): AsyncGenerator<number[]> {
  if (!criterion) return yield numbers;
  const pace = new Pace();
  const candidate = new Candidate(directory, pace);
  let found: number[] = [];
  try {
    for (const number of numbers) {
      try {
        candidate.open(number);
        const verdict = matches(criterion, candidate, (problem) => warn(`message ${number}: ${problem}`));
        if (verdict === true || (verdict && (await verdict))) found.push(number);
      } catch (error) {
        if (errorCode(error) === 'EACCES') warn(`message ${number} cannot be read, so it counts as no match`);
        else if (!isMissing(error)) throw new Error(`message ${number}: ${errorMessage(error)}`);
      }
      if (!pace.isDue) continue;
      if (found.length > 0) yield found;
      found = [];
      await pace.rest();
    }
  } finally {
    candidate.close();
  }
  if (found.length > 0) yield found;
}

/** False once the reader has left, as `head` does. */
async function print(invocation: Invocation, text: string): Promise<boolean> {
  try {
    await invocation.write(text);
    return true;
  } catch (error) {
    if (errorCode(error) === 'EPIPE') return false;
    throw error;
  }
}

function searchTerms(line: PickLine): Term[] {
  return line.tokens.flatMap((token) => {
    if (token.kind === 'field') return { name: `-${token.name}`, value: token.value };
    return token.kind === 'switch' && token.name in SEARCH_SWITCHES
      ? { name: token.name, value: token.value ?? '' }
      : [];
  });
}

/** Each -sequence since the last -nosequence. */
function sequenceNames(line: PickLine): string[] {
  let names: string[] = [];
  for (const token of line.tokens) {
    if (token.kind !== 'switch' || token.name !== 'sequence') continue;
    const name = token.value;
    if (name !== undefined && RESERVED_NAMES.includes(name)) throw new Error(`the sequence name ${name} is reserved`);
    if (name !== undefined && !/^[a-z][a-z\d]*$/i.test(name)) {
      throw new Error(`"${name}" is no sequence name: it must be a letter and then letters or digits`);
    }
    names = name === undefined ? [] : [...names, name];
  }
  return names;
}
