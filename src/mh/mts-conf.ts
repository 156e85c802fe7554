// nmh's site configuration, which names the transport, the spool and its lock.
import path from 'node:path';
import type { Profile } from '../config/profile.ts';
import { parseEntries } from '../config/profile-format.ts';
import { readLines } from '../config/text-file.ts';
import { ifExists } from '../system/errors.ts';

const LOCATIONS = ['/etc/nmh/mts.conf', '/usr/local/etc/nmh/mts.conf', '/usr/local/nmh/etc/nmh/mts.conf'];

/** Its entries by lower-case name; none without nmh. `env` may name other files, as it does for nmh. */
export function readMtsConf(env: NodeJS.ProcessEnv = {}): Map<string, string> {
  const read = (file: string | undefined): string[] | undefined =>
    file ? ifExists(() => readLines(file).lines) : undefined;
  let site: string[] | undefined;
  for (const file of env.MHMTSCONF ? [env.MHMTSCONF] : LOCATIONS) site ??= read(file);
  const { entries } = parseEntries([...(site ?? []), '', ...(read(env.MHMTSUSERCONF) ?? [])], 'mts.conf');
  const pairs = entries.map(({ name, value }): [string, string] => [name.toLowerCase(), value]);
  // An empty mmdfldir means the home directory. Any other empty entry means the default.
  return new Map(pairs.filter(([name, value]) => value !== '' || name === 'mmdfldir'));
}

/** The user's maildrop. An account from the accounts file may share its uid, so it has only one that it names. */
export function maildropPath(profile: Profile, mts: ReadonlyMap<string, string>): string | undefined {
  const { account, settings } = profile;
  if (settings.mailDrop !== undefined) return path.resolve(profile.mhDirectory, settings.mailDrop);
  if (account.source !== 'system') return undefined;
  const directory = mts.get('mmdfldir') ?? '/var/mail';
  return path.join(directory || account.home, mts.get('mmdflfil') ?? account.name);
}
