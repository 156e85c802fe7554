import type { Profile } from '../../config/profile.ts';

/** All that a command gets from a server. */
export function commandEnvironment({ account, settings }: Profile): Record<string, string> {
  const env = { USER: account.name, HOME: account.home, SHELL: account.shell };
  return settings.envpath === undefined ? env : { PATH: settings.envpath, ...env };
}
