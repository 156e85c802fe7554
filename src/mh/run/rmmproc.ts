// Removes messages by the user's rmmproc.
import fs from 'node:fs';
import path from 'node:path';
import { ConfigError } from '../../config/problem.ts';
import type { Profile } from '../../config/profile.ts';
import { splitOnSpace } from '../../config/words.ts';
import { syncPath } from '../../system/files.ts';
import type { Log } from '../../system/log.ts';
import type { Listing } from '../index/catalog.ts';
import { isSameFile } from '../index/entry.ts';
import { changeDeletedUids, isStillThere } from '../index/popped.ts';
import { outwait, RENUMBERERS } from '../overwriters.ts';
import { backupPath, putBack, removeMessages } from '../remove.ts';
import { pruneSequences } from '../sequences.ts';
import { type Command, findCommand, folderArgument, type Program } from './find-command.ts';
import { type Job, startJob } from './job.ts';
import { describeFailure, runCommand } from './run-command.ts';

/** Well within the system's limit on arguments. */
const NUMBERS_PER_RUN = 20_000;

/** Undefined where the user has none. Throws a ConfigError for one that cannot work. */
export function findRmmproc(profile: Profile): Command | undefined {
  const { rmmproc } = profile.settings;
  if (rmmproc === undefined) return undefined;
  const command = findCommand(profile, rmmproc, 'rmm', 'rmmproc');
  const [theirs = ''] = splitOnSpace(profile.mhEntries.get('rmmproc') ?? '');
  if (command.name === 'rmm' && command.file !== undefined && path.basename(theirs) === 'rmm') {
    throw new ConfigError(
      `"rmmproc: ${theirs}" in ${profile.mhProfileFile} makes rmm call itself forever; move that line to ~/.mhpopdrc`,
    );
  }
  return command;
}

/** Removes messages of one folder. The job's result is why that failed, or '' if it did not. */
export function startRemoval(
  profile: Profile,
  command: Command,
  directory: string,
  messages: Listing,
  log: Log,
): Job<string> {
  return startJob(profile.settings.rmmTimeout, async (alive) => {
    let failure = '';
    if (command.file === undefined) await removeOurselves(profile, command, directory, messages, alive);
    else failure = await removeByProgram(profile, command, directory, messages, log, alive);
    const removed = messages.filter((entry) => !isStillThere(entry)).map(({ uid }) => uid);
    // It only tidies, and the next login does that too. On a full disk it fails.
    await changeDeletedUids(profile, directory, { removed }).catch(() => {});
    return failure;
  });
}

function removeOurselves(
  profile: Profile,
  command: Command,
  directory: string,
  messages: Listing,
  alive: () => void,
): Promise<void> {
  const byNumber = new Map(messages.map((entry) => [entry.number, entry]));
  const switches = [...splitOnSpace(profile.mhEntries.get('rmm') ?? ''), ...command.args];
  return removeMessages(profile, directory, byNumber.keys(), {
    unlink: /^-u/.test(switches.findLast((word) => /^-(no)?u/.test(word)) ?? ''),
    confirm(number, stats) {
      alive();
      const entry = byNumber.get(number);
      return entry !== undefined && isSameFile(entry, stats);
    },
  });
}

async function removeByProgram(
  profile: Profile,
  command: Program,
  directory: string,
  messages: Listing,
  log: Log,
  alive: () => void,
): Promise<string> {
  const isRmm = command.name === 'rmm';
  const folder = isRmm ? [folderArgument(profile, path.relative(profile.mhDirectory, directory))] : [];
  for (let start = 0; start < messages.length; start += NUMBERS_PER_RUN) {
    await outwait(RENUMBERERS, directory);
    let batch = messages.slice(start, start + NUMBERS_PER_RUN).filter(isStillThere);
    // With no numbers at all, rmm would remove the current message.
    while (batch.length > 0) {
      const args = [...command.args, ...folder, ...batch.map(({ number }) => String(number))];
      const restore = isRmm && !profile.mhEntries.has('rmmproc') ? watchBackups(directory, batch) : undefined;
      const outcome = await runCommand(profile, command, args, { log, cwd: directory, alive });
      await restore?.();
      if (outcome.status === 0) break;
      // rmm removes nothing if one of its numbers has just gone, so it gets the rest again.
      const left = batch.filter(isStillThere);
      if (left.length === batch.length || (!isRmm && left.length > 0)) return describeFailure(outcome);
      batch = left;
    }
  }
  if (!isRmm) await pruneSequences(profile, directory);
  await syncPath(directory);
  return '';
}

/**
 * If the folder is renumbered while rmm starts, rmm removes other messages than we meant. Call the result when it has
 * ended, to bring those back from its backups.
 */
function watchBackups(directory: string, meant: Listing): () => Promise<void> {
  const inodeOf = (number: number): number | undefined =>
    fs.statSync(backupPath(directory, number), { throwIfNoEntry: false })?.ino;
  const before = meant.map(({ number }) => inodeOf(number));
  return async () => {
    const wrong = meant.filter(({ number, ino }, index) => ![undefined, ino, before[index]].includes(inodeOf(number)));
    if (wrong.length === 0) return;
    await outwait(RENUMBERERS, directory).catch(() => {});
    for (const { number } of wrong) putBack(backupPath(directory, number), directory, number);
    await syncPath(directory);
    throw new Error(`${directory} was renumbered while rmm ran; what it removed by mistake is back`);
  };
}
