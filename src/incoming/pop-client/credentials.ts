// Where the name and the secret for a POP server come from.
import { execFile } from 'node:child_process';
import type { Caller } from '../../mh/caller.ts';
import { findInNetrc, netrcFile } from '../../mh/netrc.ts';
import { errorMessage } from '../../system/errors.ts';
import type { Credentials } from './login.ts';

const TOKEN_TIMEOUT_MS = 120_000;

export function findCredentials(
  caller: Caller,
  host: string,
  givenUser: string | undefined,
  service: string | undefined,
): Credentials {
  const { profile, ask } = caller;
  const entry = findInNetrc(profile, host, givenUser);
  const user = givenUser ?? entry?.login ?? profile.account.name;
  return {
    user,
    async password() {
      const password = entry?.password ?? (await ask?.(`Password (${host}:${user}): `, { secret: true }));
      if (password !== undefined) return password;
      const file = netrcFile(profile).file.replace(`${profile.account.home}/`, '~/');
      throw new Error(`no password for ${user}; add to ${file}: machine ${host} login ${user} password ...`);
    },
    token: () => runTokenCommand(caller, { '%h': host, '%u': user, '%s': service ?? '' }),
  };
}

function runTokenCommand({ profile, env, cwd }: Caller, values: Record<string, string>): Promise<string> {
  return new Promise((resolve, reject) => {
    const words = profile.settings.oauthTokenCommand;
    if (!words) throw new Error('XOAUTH2 needs the setting oauth-token-command, a command that prints the token');
    const [command, ...args] = words.map((word) => word.replace(/%[hus]/g, (code) => values[code]));
    const child = execFile(command, args, { env, cwd, timeout: TOKEN_TIMEOUT_MS }, (error, stdout, stderr) => {
      const token = stdout.trim();
      // The error's own message holds the arguments, which may be secret.
      const ending = error?.signal ?? (typeof error?.code === 'number' ? `status ${error.code}` : errorMessage(error));
      if (error) reject(new Error(`oauth-token-command ${command} failed: ${stderr.trim() || ending}`));
      else if (!/^\S+$/.test(token))
        reject(new Error(`oauth-token-command ${command} must print the token and nothing else`));
      else resolve(token);
    });
    child.stdin?.end();
  });
}
