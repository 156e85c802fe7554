// MH's command line: `+folder`, message names, and single-dash switches that may be abbreviated.
import type { Profile } from '../config/profile.ts';
import { splitOnSpace, splitQuoted } from '../config/words.ts';
import { ifPossible } from '../system/errors.ts';
import { VERSION } from '../system/version.ts';

export interface Switch {
  /** What the word after the switch is called in -help. Absent for a switch that takes none. */
  argument?: string;
  /** There is also a -noNAME, which takes no argument. */
  negatable?: true;
  /** The fewest letters that mean this switch, where fewer must go on meaning another. */
  shortest?: number;
}

export interface Syntax<Name extends string> {
  command: string;
  /** What follows the name in the usage line. */
  usage: string;
  switches: Record<Name, Switch>;
  /** `--NAME value` is accepted, as in pick. */
  fieldSwitches?: true;
}

/** In the order given. `on` is false for a -no form. A folder keeps its `+` or `@`. */
export type Token<Name extends string> =
  | { kind: 'switch'; name: Name; on: boolean; value: string | undefined }
  | { kind: 'field'; name: string; value: string }
  | { kind: 'folder'; value: string }
  | { kind: 'word'; value: string };

export class CommandLine<Name extends string> {
  readonly tokens: readonly Token<Name>[];

  constructor(tokens: readonly Token<Name>[]) {
    this.tokens = tokens;
  }

  /** Of switches that exclude each other, the one that came last. */
  lastOf<Some extends Name>(...names: Some[]): (Token<Some> & { kind: 'switch' }) | undefined {
    return this.tokens.findLast(
      (token): token is Token<Some> & { kind: 'switch' } =>
        token.kind === 'switch' && names.some((name) => name === token.name),
    );
  }

  /** Whether the switch or its -no form came last. Undefined if neither was given. */
  flag(name: Name): boolean | undefined {
    return this.lastOf(name)?.on;
  }

  /** The switch's last argument. Undefined if it was not given, or its -no form came after. */
  value(name: Name): string | undefined {
    return this.lastOf(name)?.value;
  }

  /** What the messages are called, or else `otherwise`. */
  messages(otherwise: string): string[] {
    const words = this.all('word');
    return words.length > 0 ? words : [otherwise];
  }

  /** The +folder, for a command that takes at most one. */
  folder(): string | undefined {
    const [folder, another] = this.all('folder');
    if (another !== undefined) throw new Error('only one folder at a time!');
    return folder;
  }

  all(kind: 'folder' | 'word'): string[] {
    return this.tokens.flatMap((token) => (token.kind === kind ? [token.value] : []));
  }
}

/** The line has -help or -version. The message is the answer. */
export class HelpWanted extends Error {}

/** Parses the profile's default switches and then the arguments. */
export function parseCommandLine<Name extends string>(
  profile: Profile,
  args: readonly string[],
  syntax: Syntax<Name>,
): CommandLine<Name> {
  const defaults = profile.mhEntries.get(syntax.command) ?? '';
  // nmh knows no quoting in the profile, so a lone quote there is text.
  const words = [...(ifPossible(() => splitQuoted(defaults)) ?? splitOnSpace(defaults)), ...args];
  const switches = Object.entries(syntax.switches) as [Name, Switch][];
  const spellings = new Map<string, [name: Name, on: boolean] | 'help' | 'version'>();
  for (const [name, { negatable }] of switches) {
    spellings.set(name, [name, true]);
    if (negatable) spellings.set(`no${name}`, [name, false]);
  }
  spellings.set('help', 'help').set('version', 'version');

  const tokens: Token<Name>[] = [];
  for (let i = 0; i < words.length; i++) {
    const word = words[i];
    const argument = (): string => {
      if (++i === words.length) throw new Error(`missing argument to ${word}`);
      return words[i];
    };
    if (syntax.fieldSwitches && /^--./.test(word)) {
      tokens.push({ kind: 'field', name: word.slice(2), value: argument() });
    } else if (/^-./.test(word)) {
      const meaning = expand(word, spellings, syntax.switches);
      if (meaning === 'help') throw new HelpWanted(help(syntax, defaults));
      if (meaning === 'version') throw new HelpWanted(`${syntax.command} -- mhpopd ${VERSION}\n`);
      const [name, on] = meaning;
      tokens.push({ kind: 'switch', name, on, value: on && syntax.switches[name].argument ? argument() : undefined });
    } else {
      tokens.push({ kind: /^[+@]/.test(word) ? 'folder' : 'word', value: word });
    }
  }
  return new CommandLine(tokens);
}

function expand<T>(word: string, spellings: ReadonlyMap<string, T>, switches: Partial<Record<string, Switch>>): T {
  const typed = word.replace(/^--(?=help$|version$)|^-/, '');
  const abbreviates = (name: string): boolean =>
    name.startsWith(typed) && typed.length >= (switches[name]?.shortest ?? 1);
  const matches = spellings.has(typed) ? [typed] : [...spellings.keys()].filter(abbreviates);
  if (matches.length > 1) throw new Error(`${word} is ambiguous: it matches -${matches.join(', -')}`);
  const meaning = spellings.get(matches[0]);
  if (meaning === undefined) throw new Error(`${word} unknown; -help lists the switches`);
  return meaning;
}

function help<Name extends string>(syntax: Syntax<Name>, defaults: string): string {
  const switches = Object.entries<Switch>(syntax.switches).flatMap(([name, { argument, negatable }]) => {
    if (argument === undefined) return [`-${negatable ? '[no]' : ''}${name}`];
    return negatable ? [`-${name} ${argument}`, `-no${name}`] : [`-${name} ${argument}`];
  });
  if (syntax.fieldSwitches) switches.push('--field pattern');
  return [
    `Usage: mhctl ${syntax.command} ${syntax.usage}`,
    '  switches are:',
    ...[...switches, '-version', '-help'].map((line) => `  ${line}`),
    ...(defaults === '' ? [] : ['', `Profile: ${defaults}`]),
    '',
  ].join('\n');
}
