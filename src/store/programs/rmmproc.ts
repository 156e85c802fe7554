// Which way of removing messages the user has chosen for the servers and the rules.
import path from 'node:path';
import type { Profile } from '../../config/profile.ts';
import { command as commandType } from '../../config/value-types.ts';
import { splitOnSpace } from '../../config/words.ts';
import { findCommand } from '../../mh/run/find-command.ts';
import { describeFailure, runCommand } from '../../mh/run/run-command.ts';
import type { Log } from '../../system/log.ts';
import type { Remover } from '../write/remove.ts';

/** Our settings' rmmproc, or else what the user's own `rmm` does. Throws an error for an rmmproc that cannot work. */
export function findRemover(profile: Profile, log: Log): Remover {
  // An empty rmmproc in our own file keeps the mail that POP3 clients delete, and rmm would still use the MH profile's.
  const rmmproc = profile.settings.rmmproc ??
    commandType.parse(profile.mhEntries.get('rmmproc') || 'builtin') ?? ['builtin'];
  const command = findCommand(profile, rmmproc, 'rmm', 'rmmproc');
  if (command.file === undefined) {
    const switches = [...splitOnSpace(profile.mhEntries.get('rmm') ?? ''), ...command.args];
    return { unlink: /^-u/.test(switches.findLast((word) => /^-(no)?u/.test(word)) ?? '') };
  }
  const isRmm = command.name === 'rmm';
  const [theirs = ''] = splitOnSpace(profile.mhEntries.get('rmmproc') ?? '');
  if (isRmm && path.basename(theirs) === 'rmm') {
    throw new Error(
      `"rmmproc: ${theirs}" in ${profile.mhProfileFile} makes rmm call itself forever; move that line to ~/.mhpopdrc`,
    );
  }
  return {
    isRmm,
    async run({ directory, argument, env }, numbers, alive) {
      const args = [...command.args, ...(isRmm ? [argument] : []), ...numbers];
      const outcome = await runCommand(profile, command, args, { log, cwd: directory, env, alive });
      if (outcome.status !== 0) throw new Error(`rmmproc failed: ${describeFailure(outcome)}`);
    },
  };
}
