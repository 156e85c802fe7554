// All of the rules that a user who has none pays for. The rest is loaded at need.
import fs from 'node:fs';
import path from 'node:path';
import type { Profile } from '../config/profile.ts';
import type { OutgoingTargets } from './outgoing.ts';

export function rulesPath({ mhDirectory, settings }: Profile): string | undefined {
  return settings.rulesfile && path.resolve(mhDirectory, settings.rulesfile);
}

export function hasRules(profile: Profile): boolean {
  const file = rulesPath(profile);
  return file !== undefined && fs.existsSync(file);
}

/** Undefined where the user has none. `warn` is told why a rules file cannot be used. */
export async function findOutgoingTargets(
  profile: Profile,
  warn: (reason: string) => void,
): Promise<OutgoingTargets | undefined> {
  if (Object.keys(profile.targetRelays).length === 0 || !hasRules(profile)) return undefined;
  return (await import('./outgoing.ts')).readOutgoingTargets(profile, warn);
}
