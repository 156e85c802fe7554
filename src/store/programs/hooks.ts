// The MH profile's hooks, by which an indexer or the like hears of each message that is added, refiled or removed.
import type { Program } from '../../mh/run/find-command.ts';
import { startJob } from '../../mh/run/job.ts';
import { describeFailure } from '../../mh/run/run-command.ts';
import type { Place } from '../../mh/sequences.ts';
import { errorMessage } from '../../system/errors.ts';
import type { Log } from '../../system/log.ts';
import { runKeepingPlace } from './keep-place.ts';

export type Hook = 'add-hook' | 'del-hook' | 'ref-hook';

/** Runs a program with its arguments, and rejects if it fails. */
export type RunProgram = (words: readonly string[]) => Promise<void>;

const SHELL: Program = { name: 'sh', file: '/bin/sh', args: [] };

/**
 * Runs the hook on each list of paths in turn. A failure is logged, and changes nothing else. A server has no
 * `runProgram`: it runs them under a pty, and moves on while they continue if they are silent for rmm-timeout.
 */
export async function runHook(
  { profile, directory }: Place,
  log: Log,
  hook: Hook,
  paths: Iterable<string[]>,
  { runProgram, alive }: { runProgram?: RunProgram; alive?: () => void },
): Promise<void> {
  const command = profile.mhEntries.get(hook);
  if (!command) return;
  const job = startJob(runProgram ? 0 : profile.settings.rmmTimeout, async (isAlive) => {
    const underPty: RunProgram = async ([, ...args]) => {
      const outcome = await runKeepingPlace(profile, directory, SHELL, args, { log, alive: isAlive });
      if (outcome.status !== 0) throw new Error(describeFailure(outcome));
    };
    for (const each of paths) {
      await (runProgram ?? underPty)([SHELL.file, '-c', `${command} "$@"`, 'sh', ...each]).catch((error) =>
        log.warn(`${hook} failed`, { reason: errorMessage(error) }),
      );
      isAlive();
      alive?.();
    }
    return true;
  });
  if (!(await job.inTime)) log.warn('command is silent; moving on while it runs', { command: hook });
}
