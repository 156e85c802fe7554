// users.allow and users.deny.
import fs from 'node:fs';
import { errorMessage, ifExists, isMissing } from '../system/errors.ts';
import { findGroupId } from '../system/passwd.ts';
import { ConfigError, describeOrigin, throwOnErrors } from './problem.ts';
import type { Account } from './profile.ts';
import { type Entry, parseEntries } from './profile-format.ts';
import type { Settings } from './settings.ts';
import { readLines, UNDECODABLE } from './text-file.ts';

export type ServerProgram = 'mhpopd' | 'mhsmtpd';

/** Why the account may not use the program, or undefined if it may. A file that cannot be understood denies. */
export function whyDenied(settings: Settings, program: ServerProgram, account: Account): string | undefined {
  try {
    const allow = readAccessFile(settings.usersAllow);
    const deny = readAccessFile(settings.usersDeny);
    const applies = (rule: Entry): boolean =>
      ['all', program].includes(rule.name.toLowerCase()) &&
      rule.value.split(/[\s,]+/).some((word) => names(word, account));
    if (allow.some(applies)) return undefined;
    const rule = deny.find(applies);
    return rule && `denied by ${describeOrigin(rule)}`;
  } catch (error) {
    return `denied because an access file is unusable: ${errorMessage(error)}`;
  }
}

function names(word: string, account: Account): boolean {
  if (!word.startsWith('@')) return word === 'ALL' || word === account.name;
  const gid = findGroupId(word.slice(1));
  return gid !== undefined && account.groups.includes(gid);
}

/** Throws when the file exists and cannot be read or parsed. */
export function readAccessFile(file: string | undefined): Entry[] {
  if (file === undefined) return [];
  let lines: string[];
  try {
    lines = readLines(file).lines;
  } catch (error) {
    // A link to nowhere is a file that we cannot read, not the absence of one.
    if (isMissing(error) && !ifExists(() => fs.lstatSync(file))) return [];
    throw new ConfigError(`${file}: cannot read it: ${errorMessage(error)}`);
  }
  const { entries, problems } = parseEntries(lines.map(withoutRemark), file);
  for (const entry of entries) {
    const reject = (message: string): number => problems.push({ severity: 'error', file, line: entry.line, message });
    if (!/^(mhpopd|mhsmtpd|all)$/i.test(entry.name)) reject('expected mhpopd, mhsmtpd or ALL before the colon');
    if (entry.value.includes(':')) reject('a second colon; a new rule must not be indented');
    if (entry.value.includes(UNDECODABLE)) reject('a name is not valid UTF-8; save the file as UTF-8');
  }
  throwOnErrors(problems);
  return entries;
}

function withoutRemark(line: string): string {
  // "# note: ..." is no rule that was commented out, and must not take the names below it along.
  if (line.startsWith('#') && !/^#+\s?(mhpopd|mhsmtpd|all)?:/i.test(line)) return '#';
  // A remark after the names must not let in a user who is named in it.
  return line.replace(/(?<=\S\s+)#.*/, '');
}
