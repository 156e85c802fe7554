// The seven keywords, and what each takes.
import { isPlainAddress } from '../send/envelope.ts';
import { closestWord } from '../system/text.ts';
import { compileName, MAX_PATTERN_LENGTH, type Test } from './pattern.ts';
import { ATTRIBUTE_NAME, EVERYTHING, FOLDER, makeTerm, parseQuery, type Query } from './query.ts';
import { type Position, RuleError, shown, statementsOf, textOf, type Word } from './words.ts';

/** The value of Enamel:folder for a message that is in its target's own folder. */
export const UNFILED = 'None';

export interface TargetRule extends Position {
  kind: 'target';
  target: string;
  recipient: Test | undefined;
  newsgroups: readonly Test[];
  isDefault: boolean;
  source: 'inc' | 'smtp' | undefined;
}

export interface FolderRule extends Position {
  kind: 'folder';
  /** A subfolder of the target, a top-level folder with its `+`, or UNFILED. */
  folder: string;
  query: Query;
}

export interface SetRule extends Position {
  kind: 'set';
  attribute: string;
  name: string;
  /** Empty to take the attribute away. */
  value: string;
  query: Query;
}

export interface RedirectRule extends Position {
  kind: 'redirect';
  target: string;
  replyTo: string | undefined;
  addresses: string[];
}

export interface ExpireRule extends Position {
  kind: 'expire';
  target: string;
  folder: string | undefined;
  ageMs: number;
  /** Its Status and its Query. */
  query: Query;
}

export type Rule =
  | TargetRule
  | FolderRule
  | SetRule
  | RedirectRule
  | ExpireRule
  | (Position & { kind: 'index'; attribute: string; name: string })
  | (Position & { kind: 'logfile'; file: string });

type Options = Partial<Record<string, Word>>;

interface Syntax {
  /** What the word after the keyword is. */
  subject: string;
  options: readonly string[];
  build(at: Position, subject: Word, options: Options): Rule;
}

const KEYWORDS: Record<string, Syntax> = {
  Target: { subject: 'a name', options: ['TargetPattern', 'Default', 'NewsGroups', 'Source'], build: targetRule },
  Folder: {
    subject: 'a folder',
    options: ['Query'],
    build(at, subject, { Query }) {
      if (!Query) throw new RuleError('Folder needs a Query', at);
      return { ...at, kind: 'folder', folder: folderName(subject), query: parseQuery(Query) };
    },
  },
  Redirect: {
    subject: 'a target',
    options: ['ReplyTo'],
    build: (at, subject, { ReplyTo }) => ({
      ...at,
      kind: 'redirect',
      target: targetName(subject),
      replyTo: ReplyTo && address(ReplyTo),
      addresses: [],
    }),
  },
  Expire: { subject: 'a target', options: ['Status', 'Folder', 'Age', 'Query'], build: expireRule },
  SetAttribute: { subject: 'an attribute', options: ['Value', 'Query'], build: setRule },
  Index: { subject: 'an attribute', options: [], build: (at, word) => ({ ...at, kind: 'index', ...attribute(word) }) },
  Logfile: { subject: 'a file', options: [], build: (at, word) => ({ ...at, kind: 'logfile', file: lineOf(word) }) },
};

const MAX_ERRORS = 20;

/** The rules are of use only if there is no error. */
export function parseRules(lines: readonly string[]): { rules: Rule[]; errors: RuleError[] } {
  const rules: Rule[] = [];
  const errors: RuleError[] = [];
  const attempt = (step: () => void): void => {
    try {
      step();
    } catch (error) {
      if (!(error instanceof RuleError)) throw error;
      errors.push(error);
    }
  };
  /** Where the addresses go, while a Redirect's list lasts. */
  let list: string[] | undefined;

  function take(words: Word[]): void {
    if (words.length === 0) {
      list = undefined;
    } else if (list && findName(words[0], Object.keys(KEYWORDS))) {
      list = undefined;
      throw new RuleError('a blank line must end the list of addresses above', words[0]);
    } else if (list) {
      list.push(address(words[0]));
      if (words.length > 1) throw new RuleError('write one address on each line', words[1]);
    } else {
      if (findName(words[0], ['Redirect'])) list = [];
      const rule = parseStatement(words);
      if (rule.kind === 'redirect') list = rule.addresses;
      rules.push(rule);
    }
  }

  attempt(() => {
    for (const words of statementsOf(lines)) if (errors.length < MAX_ERRORS) attempt(() => take(words));
  });
  return { rules, errors };
}

function findName(word: Word, names: readonly string[]): string | undefined {
  return word.quoted ? undefined : names.find((name) => name.toLowerCase() === word.raw.toLowerCase());
}

function oneOf(word: Word, names: readonly string[]): string {
  const found = findName(word, names);
  if (found !== undefined) return found;
  const near = closestWord(word.raw, names);
  const choices = names.length === 0 ? 'the end of the line' : names.join(', ').replace(/, (\w+)$/, ' or $1');
  throw new RuleError(`expected ${choices}, found ${shown(word.raw)}${near ? `; did you mean ${near}?` : ''}`, word);
}

function parseStatement([first, subject, ...rest]: Word[]): Rule {
  const keyword = oneOf(first, Object.keys(KEYWORDS));
  const syntax = KEYWORDS[keyword];
  if (!subject) throw new RuleError(`${keyword} needs ${syntax.subject}`, first);
  // The usual name of an outgoing target is "default".
  const optionForSubject = findName(subject, syntax.options);
  if (optionForSubject && rest.length % 2 === 1 && optionForSubject !== 'Default') {
    throw new RuleError(`${keyword} needs ${syntax.subject} before ${optionForSubject}`, subject);
  }
  const options: Options = {};
  for (let index = 0; index < rest.length; index++) {
    const word = rest[index];
    const name = oneOf(word, syntax.options);
    if (options[name]) throw new RuleError(`${name} is given twice`, word);
    options[name] = name === 'Default' ? word : rest[++index];
    if (!options[name]) throw new RuleError(`${name} needs a value`, word);
  }
  return syntax.build({ line: first.line, column: first.column }, subject, options);
}

function targetRule(at: Position, subject: Word, { TargetPattern, Default, NewsGroups, Source }: Options): Rule {
  if (Default && TargetPattern) throw new RuleError('a target has a TargetPattern or Default, not both', Default);
  const source = Source && lineOf(Source).toLowerCase();
  if (Source && source !== 'inc' && source !== 'smtp') {
    throw new RuleError(`expected inc or smtp, found ${shown(Source.raw)}`, Source);
  }
  return {
    ...at,
    kind: 'target',
    target: targetName(subject),
    recipient: TargetPattern && compileName(lineOf(TargetPattern)),
    newsgroups: ((NewsGroups && lineOf(NewsGroups).match(/[^\s,]+/g)) ?? []).map(compileName),
    isDefault: Default !== undefined,
    source: source as TargetRule['source'],
  };
}

function expireRule(at: Position, subject: Word, { Status, Folder, Age, Query }: Options): Rule {
  const parts: Query[] = [];
  if (Status) parts.push(makeTerm('Enamel:status', '=', lineOf(Status), () => Status));
  if (Query) parts.push(parseQuery(Query));
  return {
    ...at,
    kind: 'expire',
    target: targetName(subject),
    folder: Folder && folderName(Folder),
    ageMs: Age ? age(Age) : 0,
    query: { kind: 'all', parts },
  };
}

function setRule(at: Position, subject: Word, { Value, Query }: Options): Rule {
  const named = attribute(subject);
  const query = Query ? parseQuery(Query) : EVERYTHING;
  const given = Value?.raw ? Value : undefined;
  if (named.attribute === FOLDER) return { ...at, kind: 'folder', folder: given ? folderName(given) : UNFILED, query };
  return { ...at, kind: 'set', ...named, value: given ? lineOf(given) : '', query };
}

function lineOf(word: Word): string {
  const text = textOf(word);
  if (text === '') throw new RuleError('this may not be empty', word);
  if (/\p{Cc}/u.test(text)) throw new RuleError('this holds a line end or a control character', word);
  if (text.length > MAX_PATTERN_LENGTH) throw new RuleError(`this is over ${MAX_PATTERN_LENGTH} characters`, word);
  return text;
}

function folderName(word: Word): string {
  const name = lineOf(word);
  const parts = name.replace(/^\+/, '').split('/');
  if (parts.some((part) => /^(\.|$)/.test(part))) {
    throw new RuleError(`${shown(name)} is no folder name: no part of it may be empty or start with a dot`, word);
  }
  return name;
}

const targetName = (word: Word): string => folderName(word).replace(/^\+/, '');

function attribute(word: Word): { attribute: string; name: string } {
  const name = lineOf(word);
  ATTRIBUTE_NAME.lastIndex = 0;
  if (ATTRIBUTE_NAME.exec(name)?.[0] !== name) throw new RuleError(`${shown(name)} is no attribute name`, word);
  return { attribute: name.toLowerCase(), name };
}

function address(word: Word): string {
  const text = lineOf(word).replace(/^<(.*)>$/, '$1');
  if (text.length <= 254 && isPlainAddress(text)) return text;
  throw new RuleError(`expected an address such as name@example.org, found ${shown(text)}`, word);
}

const UNIT_MS: Record<string, number> = { s: 1000, m: 60_000, h: 3600_000, d: 86_400_000 };

function age(word: Word): number {
  // A capital M could be meant as months, and would delete after minutes.
  const [, count, unit] = /^(\d{1,9})([smhd]?)$/.exec(word.raw) ?? [];
  if (count !== undefined) return Number(count) * UNIT_MS[unit || 'd'];
  throw new RuleError(`expected an age such as 30s, 30m (minutes), 12h or 10d, found ${shown(word.raw)}`, word);
}
