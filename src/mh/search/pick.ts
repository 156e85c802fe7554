// What a pick command line asks for, and the search itself.
import type { Profile } from '../../config/profile.ts';
import { errorCode, errorMessage, isMissing } from '../../system/errors.ts';
import { Pace } from '../../system/pace.ts';
import { type CommandLine, parseCommandLine, type Switch } from '../switches.ts';
import { Candidate } from './candidate.ts';
import { type Criterion, matches, parseCriteria, type Term } from './criteria.ts';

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

export interface PickRequest {
  folder: string | undefined;
  /** Which messages to search, as a message list. */
  among: string[];
  /** Without one, all of them match. */
  criterion: Criterion | undefined;
  isReversed: boolean;
  /** The sequences that the matches go into. */
  sequences: { names: string[]; keepsMembers: boolean; isPublic: boolean | undefined };
}

export function parsePick(profile: Profile, args: readonly string[]): PickLine {
  return parseCommandLine(profile, args, SYNTAX);
}

export function pickRequest(line: PickLine): PickRequest {
  return {
    sequences: { names: sequenceNames(line), keepsMembers: line.flag('zero') === false, isPublic: line.flag('public') },
    criterion: parseCriteria(searchTerms(line)),
    folder: line.folder(),
    among: line.messages('all'),
    isReversed: line.flag('reverse') ?? false,
  };
}

/** Yields the numbers that match, a few or none at a time, so that a reader has the first ones early. */
export async function* search(
  { criterion, isReversed }: Pick<PickRequest, 'criterion' | 'isReversed'>,
  directory: string,
  selected: number[],
  warn: (message: string) => void,
): AsyncGenerator<number[]> {
  const numbers = isReversed ? selected.toReversed() : selected;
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
      yield found;
      found = [];
      await pace.rest();
    }
  } finally {
    candidate.close();
  }
  yield found;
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
export function sequenceNames(line: PickLine): string[] {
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
