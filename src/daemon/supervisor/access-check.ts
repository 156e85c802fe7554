// Whether users.allow and users.deny let an account in: at its login, and for as long as it stays.
import { findAccount } from '../../auth/accounts.ts';
import { whyDenied } from '../../config/access.ts';
import type { Account } from '../../config/profile.ts';
import type { Settings } from '../../config/settings.ts';
import { errorMessage, ifPossible } from '../../system/errors.ts';
import { fileVersion } from '../../system/file-version.ts';
import { HOLDS, type Standing } from '../login-watch.ts';
import { PROGRAMS, type ServerProgram } from '../services.ts';

export interface Admitted {
  account: Account;
  /** The settings and the version of the files under which it last held. */
  held?: { settings: Settings; version: string };
}

export function whyKeptOut(settings: Settings, program: ServerProgram, account: Account): string | undefined {
  const isAccount = (name: string): boolean => findAccount(name, settings) !== undefined;
  return whyDenied(settings, program, account, { servers: PROGRAMS, isAccount });
}

/**
 * Gives the function that judges a login by the files as they are now. It does not throw. The name service may be
 * slow, so a login that holds is judged again only after a change of the files, or a reload.
 */
export function checkAccess(settings: Settings, program: ServerProgram): (login: Admitted) => Standing {
  const versions = [settings.usersAllow, settings.usersDeny].map((file) =>
    file === undefined ? '' : ifPossible(() => fileVersion(file)),
  );
  const version = versions.includes(undefined) ? undefined : versions.join('\n');
  const byName = new Map<string, Standing>();
  return (login) => {
    const { account, held } = login;
    if (held?.settings === settings && held.version === version) return HOLDS;
    const standing = byName.get(account.name) ?? judge(settings, program, account);
    byName.set(account.name, standing);
    login.held = standing.state === 'holds' && version !== undefined ? { settings, version } : undefined;
    return standing;
  };
}

function judge(settings: Settings, program: ServerProgram, account: Account): Standing {
  try {
    // Its groups may have changed since the login.
    const reason = whyKeptOut(settings, program, findAccount(account.name, settings) ?? account);
    if (reason === undefined) return HOLDS;
    // Any other reason names no line, but a file that is unusable.
    return { state: reason.startsWith('denied by ') ? 'lost' : 'unknown', reason };
  } catch (error) {
    return { state: 'unknown', reason: errorMessage(error) };
  }
}
