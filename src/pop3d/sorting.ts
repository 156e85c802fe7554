// Applies the pick file to the inbox.
import type { Profile } from '../config/profile.ts';
import { setCurrentFolder } from '../mh/context.ts';
import { folderPath } from '../mh/folder.ts';
import type { Listing } from '../mh/index/catalog.ts';
import { isStillThere } from '../mh/index/popped.ts';
import { folderArgument } from '../mh/run/find-command.ts';
import { describeFailure, type Outcome, runCommand } from '../mh/run/run-command.ts';
import { lockState } from '../mh/state.ts';
import { moveMessages } from '../mh/transfer.ts';
import { errorMessage } from '../system/errors.ts';
import type { Log } from '../system/log.ts';
import type { PickRule } from './pick-file.ts';

/** Rules whose command an earlier login left running. They are not started a second time. */
const stillRunning = new Set<string>();

/**
 * The caller holds the sort lock. `snapshot` gives the inbox's whole messages: only those are moved, and only while
 * their numbers still name them.
 */
export async function applyPickRules(
  profile: Profile,
  rules: readonly PickRule[],
  snapshot: () => Promise<Listing>,
  log: Log,
): Promise<void> {
  const inbox = folderPath(profile, profile.settings.inbox);
  const listing = await snapshot();
  for (const rule of rules) {
    const key = JSON.stringify([rule.folder, rule.command]);
    // pick takes an empty folder for an error.
    if (stillRunning.has(key) || !listing.some(isStillThere)) continue;
    const fail = (error: unknown): void =>
      log.warn('pick rule failed', { rule: rule.source, reason: errorMessage(error) });
    const move = async (outcome: Outcome): Promise<void> => {
      const picked = pickedNumbers(outcome);
      const chosen = listing.filter((entry) => picked.has(entry.number) && isStillThere(entry));
      const moved = await moveMessages(profile, inbox, chosen, folderPath(profile, rule.folder));
      log.debug('sorted', { rule: rule.source, folder: rule.folder, messages: moved.size });
    };

    const { command } = rule;
    const isPick = command.name === 'pick';
    // -list comes last, to outweigh a -sequence in the profile, with which pick would print "1 hit".
    const args = isPick ? [folderArgument(profile, profile.settings.inbox), ...command.args, '-list'] : command.args;
    // A script that calls pick itself relies on the current folder.
    if (!isPick) await setCurrentFolder(profile, folderArgument(profile, profile.settings.inbox).slice(1)).catch(fail);
    const timeoutSeconds = rule.background ? 0 : profile.settings.pickTimeout;
    const job = runCommand(profile, command, args, { timeoutSeconds, log, cwd: inbox });
    const outcome = rule.background ? undefined : await job.inTime;
    if (outcome) {
      await move(outcome).catch(fail);
      continue;
    }
    stillRunning.add(key);
    void job.done
      .then(async (late) => {
        const lock = await lockState(profile, 'sort', LATE_WAIT_MS);
        await move(late).finally(lock.release);
      })
      .catch(fail)
      .finally(() => stillRunning.delete(key));
  }
}

const LATE_WAIT_MS = 300_000;

/** The numbers that a command printed. Throws if it failed, since its list may then be cut short or wrong. */
export function pickedNumbers(outcome: Outcome): Set<number> {
  const { status, output, truncated } = outcome;
  if (truncated) throw new Error('the command printed too much');
  // Like grep, pick ends with 1 when nothing matches, and may print a 0.
  if (status === 1 && /^[\s0]*(.*no messages (match|in).*[\s0]*)?$/.test(output.slice(0, 1000))) return new Set();
  if (status !== 0) throw new Error(describeFailure(outcome));
  // A line with anything else on it is a warning, and a number in it names no message.
  const lines = output.split('\n').filter((line) => /^[\d \t\r]+$/.test(line));
  return new Set(lines.flatMap((line) => line.match(/\d+/g) ?? []).map(Number));
}
