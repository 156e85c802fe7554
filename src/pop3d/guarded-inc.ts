// Runs the inc of nmh or mmh without letting it empty a maildrop. Both report success after they have dropped text:
// a line that starts with "From ", what follows a NUL, or all of a file with CR line ends. Both also empty the
// maildrop before anything is synced. So we lock, read and empty it, and nmh only files the messages.
import fs from 'node:fs';
import path from 'node:path';
import type { Profile } from '../config/profile.ts';
import type { Invocation } from '../mh/commands/command.ts';
import { onlyFolder, resolveFolder } from '../mh/commands/folder-argument.ts';
import { findSource, type Source } from '../mh/commands/inc-source.ts';
import { INC_SYNTAX, type IncLine, truncates } from '../mh/commands/inc-syntax.ts';
import { parseCommandLine } from '../mh/commands/switches.ts';
import { ensureDirectory, messagePath, nextNumber } from '../mh/folder.ts';
import { Handover, HandoverFailed } from '../mh/maildrop/handover.ts';
import { clearAbandoned } from '../mh/maildrop/staging.ts';
import { readMtsConf } from '../mh/mts-conf.ts';
import { OVERWRITERS, outwait } from '../mh/overwriters.ts';
import { commandEnvironment } from '../mh/run/environment.ts';
import { type Command, isMmh } from '../mh/run/find-command.ts';
import { type Job, startJob } from '../mh/run/job.ts';
import { describeFailure, type Outcome, type RunOptions, runCommand } from '../mh/run/run-command.ts';
import { errorMessage } from '../system/errors.ts';
import { watchOutsideInc } from './outside-inc.ts';

const BUILT_IN: Command = { name: 'inc', file: undefined, args: [] };
const SHELL: Command = { name: 'sh', file: '/bin/sh', args: [] };

/** The options of a command that is one step of the job, which alone has a timeout. */
type Step = RunOptions & { alive: () => void };

const outcomeOf = (problems: readonly string[]): Outcome => ({
  status: problems.length === 0 ? 0 : 1,
  output: problems.join('\n'),
  truncated: false,
});

/** The job does not reject: a failure is an outcome. */
export function runGuardedInc(profile: Profile, inc: Command, options: RunOptions): Job<Outcome> {
  const { timeoutSeconds, log } = options;
  const job = startJob(timeoutSeconds, (alive) =>
    incorporate(profile, inc, { ...options, timeoutSeconds: 0, alive }).catch((error) =>
      outcomeOf([`inc: ${errorMessage(error)}`]),
    ),
  );
  void job.inTime.then((outcome) => {
    if (!outcome)
      log.warn('command is silent; moving on while it runs', { command: inc.file, seconds: timeoutSeconds });
  });
  return job;
}

async function incorporate(profile: Profile, inc: Command, step: Step): Promise<Outcome> {
  const invocation: Invocation = {
    profile,
    args: inc.args,
    env: commandEnvironment(profile),
    cwd: profile.account.home,
    write: async () => {},
    warn: () => {},
    progress: step.alive,
  };
  const line = await parseCommandLine(invocation, INC_SYNTAX);
  if (!line) return outcomeOf([]);
  const { directory } = await resolveFolder(invocation, onlyFolder(line.all('folder')));
  if (!emptiesLocalSource(line)) return runAndSync(profile, inc, inc.args, directory, step);

  await clearAbandoned(directory);
  const file = line.value('file');
  const isMissing = file !== undefined && !fs.existsSync(path.resolve(invocation.cwd, file));
  const source = isMissing ? undefined : await findSource(invocation, line);
  if (!source) return outcomeOf([]);
  // mmh reads no Maildir, and nmh 1.8 gives add-hook the wrong file when it reads one.
  if (isMmh(inc) || profile.mhEntries.get('add-hook')) return standIn(profile, inc, directory, step);
  try {
    return await handOver(profile, inc, source, directory, step);
  } catch (error) {
    if (!(error instanceof HandoverFailed)) throw error;
    // nmh gives up at some malformed headers, and one such message must not hold up the rest.
    step.log.warn('inc failed; the built-in inc takes over', { command: inc.file, reason: error.message });
    return runBuiltInInc(profile, inc, step);
  }
}

function emptiesLocalSource(line: IncLine): boolean {
  const isRemote = line.value('file') === undefined && Boolean(line.value('host') ?? readMtsConf().get('pophost'));
  return !isRemote && truncates(line);
}

async function handOver(profile: Profile, inc: Command, source: Source, folder: string, step: Step): Promise<Outcome> {
  const handover = new Handover(folder, profile.settings.msgProtect, async (maildir) => {
    const outcome = await runAndSync(profile, inc, [...inc.args, '-file', maildir, '-truncate'], folder, step);
    return outcome.status === 0 ? undefined : describeFailure(outcome);
  });
  const problems: string[] = [];
  try {
    await source.drain({
      truncate: true,
      async open() {
        await ensureDirectory(profile, folder);
        await outwait(OVERWRITERS, folder);
        return handover;
      },
      advance: step.alive,
      complain: (problem) => void problems.push(problem),
    });
  } finally {
    await handover.close();
  }
  return outcomeOf(problems);
}

async function runAndSync(
  profile: Profile,
  inc: Command,
  args: readonly string[],
  folder: string,
  step: Step,
): Promise<Outcome> {
  await ensureDirectory(profile, folder);
  const finish = watchOutsideInc(folder, undefined);
  const outcome = await runCommand(profile, inc, args, step).done;
  await finish(outcome);
  return outcome;
}

function runBuiltInInc(profile: Profile, inc: Command, step: Step): Promise<Outcome> {
  return runCommand(profile, BUILT_IN, [...inc.args, '-silent'], step).done;
}

/** The built-in inc does the work, with the add-hook and the unseen sequence that `inc` would use. */
async function standIn(profile: Profile, inc: Command, folder: string, step: Step): Promise<Outcome> {
  const { mhEntries, settings } = profile;
  const usesMmhDefault = isMmh(inc) && !mhEntries.has('unseen-sequence');
  const unseenSequence = settings.unseenSequence ?? (usesMmhDefault ? ['u'] : undefined);
  await ensureDirectory(profile, folder);
  const first = nextNumber(folder);
  const outcome = await runBuiltInInc({ ...profile, settings: { ...settings, unseenSequence } }, inc, step);
  const hook = mhEntries.get('add-hook');
  if (!hook) return outcome;
  const end = nextNumber(folder);
  for (let number = first; number < end; number++) {
    const ran = await runCommand(profile, SHELL, ['-c', `${hook} "$1"`, 'sh', messagePath(folder, number)], step).done;
    if (ran.status !== 0) step.log.warn('add-hook failed', { reason: describeFailure(ran) });
    step.alive();
  }
  return outcome;
}
