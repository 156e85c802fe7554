// Where a set-up's units are, and how its servers are started: the system's for root, else the user's own.

import fs from 'node:fs';
import path from 'node:path';
import { ownIds } from '../auth/accounts.ts';
import { DEFAULT_SERVER_FILE } from '../config/server-config.ts';
import type { ServerProgram } from '../daemon/services.ts';
import { shellWord } from '../system/shell-word.ts';
import { configHome } from './local-profile.ts';

export const isRoot = (): boolean => ownIds()[0] === 0;

export function unitDirectory(): string {
  return isRoot() ? '/etc/systemd/system' : path.join(configHome(), 'systemd', 'user');
}

/** Whether systemd runs this machine, by the test of sd_booted(3), and has our units. */
export function runsUnderSystemd(): boolean {
  return fs.existsSync('/run/systemd/system') && fs.existsSync(path.join(unitDirectory(), 'mhpopd.service'));
}

export function startCommand(programs: readonly ServerProgram[], serverFile: string): string {
  if (runsUnderSystemd()) return `systemctl ${isRoot() ? '' : '--user '}enable --now ${programs.join(' ')}`;
  const flag = serverFile === DEFAULT_SERVER_FILE ? '' : ` -s ${shellWord(serverFile)}`;
  return programs.map((program) => program + flag).join(' && ');
}
