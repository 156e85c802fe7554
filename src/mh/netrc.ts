import path from 'node:path';
import type { Profile } from '../config/profile.ts';
import { readLines } from '../config/text-file.ts';
import { splitQuoted } from '../config/words.ts';
import { ifExists } from '../system/errors.ts';

export interface NetrcEntry {
  login?: string;
  password?: string;
}

/** What ~/.netrc holds for a host, and for a login name if one is given. A password that others can read is refused. */
export function findInNetrc(profile: Profile, host: string, login?: string): NetrcEntry | undefined {
  const file = path.join(profile.account.home, '.netrc');
  const read = ifExists(() => readLines(file));
  if (!read) return undefined;
  const found = parseNetrc(read.lines).find(
    (entry) =>
      (entry.machine === undefined || entry.machine.toLowerCase() === host.toLowerCase()) &&
      (login === undefined || entry.login === undefined || entry.login === login),
  );
  if (found?.password !== undefined && read.stats.mode & 0o077) {
    throw new Error(`others can read the passwords in ${file}; run: chmod 600 ${file}`);
  }
  return found && { login: found.login, password: found.password };
}

function parseNetrc(lines: readonly string[]): (NetrcEntry & { machine?: string })[] {
  const words: string[] = [];
  let inMacro = false;
  for (const line of lines) {
    inMacro = inMacro ? line.trim() !== '' : /^\s*macdef\s/.test(line);
    if (inMacro || /^\s*#/.test(line)) continue;
    // Only a word that starts with a double quote is quoted: a password may hold either kind of quote.
    for (const [word] of line.matchAll(/"(?:[^"\\]|\\.)*"(?!\S)|\S+/g)) {
      words.push(/^"(?:[^"\\]|\\.)*"$/.test(word) ? splitQuoted(word)[0].text : word);
    }
  }
  const entries: (NetrcEntry & { machine?: string })[] = [];
  for (let i = 0; i < words.length; i++) {
    const entry = entries.at(-1) ?? {};
    if (words[i] === 'default') entries.push({});
    else if (words[i] === 'machine') entries.push({ machine: words[++i] ?? '' });
    else if (words[i] === 'login') entry.login = words[++i];
    else if (words[i] === 'password') entry.password = words[++i];
    else if (words[i] === 'account' || words[i] === 'port') i++;
  }
  return entries;
}
