// inc: moves new mail from a maildrop or a POP server into a folder.
// A worker runs it at every login, mostly to find nothing. So each part is loaded only when it has work to do.
import path from 'node:path';
import { errorMessage } from '../../system/errors.ts';
import { allowInterrupts, deferInterrupts } from '../../system/interrupt.ts';
import { setCurrentFolder } from '../context.ts';
import type { Delivery, Destination } from '../maildrop/delivery.ts';
import type { Intake } from '../maildrop/intake.ts';
import type { PackFile } from '../maildrop/pack-file.ts';
import { clearAbandoned } from '../maildrop/staging.ts';
import type { Invocation } from './command.ts';
import { type NamedFolder, offerToCreate, onlyFolder, resolveFolder } from './folder-argument.ts';
import type { Listing } from './inc-listing.ts';
import { Progress } from './inc-progress.ts';
import { findSource, type Source } from './inc-source.ts';
import { INC_SYNTAX, type IncLine, truncates } from './inc-syntax.ts';
import { parseCommandLine } from './switches.ts';

const NO_MAIL = 'no mail to incorporate';

/** Where the mail goes, and what is said about it afterwards. */
interface Target {
  open(): Promise<Destination>;
  /** Tells of what was stored. False if that is nothing. */
  report(): Promise<boolean>;
  close(): Promise<void>;
}

export async function inc(invocation: Invocation): Promise<number> {
  const line = await parseCommandLine(invocation, INC_SYNTAX);
  if (!line) return 0;
  const [stray] = line.all('word');
  if (stray !== undefined) throw new Error(`"${stray}" is no +folder and no switch; usage: inc ${INC_SYNTAX.usage}`);
  if (line.flag('kpop')) throw new Error('-kpop is obsolete; use -tls or -sasl');
  const folder = await resolveFolder(invocation, onlyFolder(line.all('folder')) ?? `+${inboxPath(invocation)}`);
  await clearAbandoned(folder.directory);
  const source = await findSource(invocation, line);
  if (!source) {
    invocation.warn(NO_MAIL);
    return 1;
  }

  // A worker, which has no input, takes progress as a sign of life. A person who says -silent wants none.
  const progress = new Progress(line.flag('silent') && invocation.input ? undefined : invocation.progress);
  const pack = source.isRemote ? line.value('pack') : undefined;
  const target =
    pack === undefined
      ? await folderTarget(invocation, line, folder, source, progress)
      : packTarget(invocation, line, path.resolve(invocation.cwd, pack));
  const problems: string[] = [];
  const delivery: Delivery = {
    truncate: truncates(line),
    open: async () => deferringInterrupts(await target.open()),
    advance: (done, total) => progress.reading(done, total),
    complain: (problem) => void problems.push(problem),
  };
  try {
    await source.drain(delivery).catch((error) => problems.push(errorMessage(error)));
    progress.clear();
    allowInterrupts();
    if (!(await target.report()) && problems.length === 0) problems.push(NO_MAIL);
  } finally {
    for (const problem of problems) invocation.warn(problem);
    await target.close();
  }
  return problems.length === 0 ? 0 : 1;
}

/** To stop between the commit and the emptying of the source would have the next run store the mail again. */
function deferringInterrupts(destination: Destination): Destination {
  return {
    add: (pieces) => destination.add(pieces),
    commit() {
      deferInterrupts();
      return destination.commit();
    },
    close: () => destination.close(),
  };
}

function inboxPath({ profile }: Invocation): string {
  return path.resolve(profile.mhDirectory, profile.settings.inbox);
}

async function folderTarget(
  invocation: Invocation,
  line: IncLine,
  folder: NamedFolder,
  source: Source,
  progress: Progress,
): Promise<Target> {
  const { profile, warn } = invocation;
  const silent = line.flag('silent');
  let intake: Intake | undefined;
  let listing: Listing | undefined;
  if (!silent || line.value('audit') !== undefined) {
    listing = await (await import('./inc-listing.ts')).prepareListing(invocation, line);
  }
  return {
    async open() {
      await offerToCreate(silent ? { ...invocation, ask: undefined } : invocation, folder.directory);
      // Not later: once we hold the maildrop's lock, another inc would be waiting for us.
      const { OVERWRITERS, outwait } = await import('../overwriters.ts');
      await outwait(OVERWRITERS, folder.directory);
      await listing?.open();
      intake = new (await import('../maildrop/intake.ts')).Intake(profile, folder.directory, {
        changeCur: line.flag('changecur') ?? true,
        warn,
        onFiled: (done, total) => progress.filing(done, total),
      });
      return intake;
    },
    async report() {
      if (!intake?.count) return false;
      try {
        await setCurrentFolder(profile, folder.name);
      } catch (error) {
        warn(`the mail is stored, but the current folder was not changed: ${errorMessage(error)}`);
      }
      await listing?.write(folder.name, source, intake.messages());
      for (const warning of intake.warnings()) warn(warning);
      return true;
    },
    async close() {
      listing?.close();
      await intake?.close();
    },
  };
}

function packTarget({ profile, env, write }: Invocation, line: IncLine, file: string): Target {
  let packFile: PackFile | undefined;
  return {
    async open() {
      const { spoolLockMethod } = await import('../maildrop/spool-lock.ts');
      const { PackFile } = await import('../maildrop/pack-file.ts');
      packFile = await PackFile.open(profile, file, spoolLockMethod(profile, env));
      return packFile;
    },
    async report() {
      const count = packFile?.count ?? 0;
      if (count > 0 && !line.flag('silent'))
        await write(`${count} message${count === 1 ? '' : 's'} added to ${file}\n`);
      return count > 0;
    },
    close: async () => packFile?.close(),
  };
}
