import fs from 'node:fs';
import path from 'node:path';
import { ifExists, isMissing } from '../../system/errors.ts';
import { syncPath } from '../../system/files.ts';
import { Pace } from '../../system/pace.ts';
import { setCurrentFolder } from '../context.ts';
import { messagePath, nextNumber } from '../folder.ts';
import { isReadOnly, pruneSequences } from '../sequences.ts';
import { carrySequences, linkOrCopy } from '../transfer.ts';
import type { Invocation } from './command.ts';
import { offerToCreate, resolveFolder } from './folder-argument.ts';
import { type OpenFolder, openFolder, recordSelection, selectMessages } from './message-list.ts';
import { chooseRemoval, REMOVAL_SWITCHES, removeFromFolder, runRmmproc } from './removal.ts';
import { type CommandLine, parseCommandLine, type Switch } from './switches.ts';

const SWITCHES = {
  draft: {},
  link: { negatable: true },
  preserve: { negatable: true },
  retainsequences: { negatable: true },
  src: { argument: '+folder' },
  file: { argument: 'file' },
  ...REMOVAL_SWITCHES,
} satisfies Record<string, Switch>;

type RefileLine = CommandLine<keyof typeof SWITCHES>;

/** Reports a message that is passed over. The others are still filed, and the status is 1. */
type Complain = (problem: string) => void;

/** A file to be filed, as it was before it was filed. */
interface Original {
  file: string;
  stats: fs.Stats;
  /** Where to start looking for a free number, in place of the end of the folder. */
  wanted?: number;
}

export async function refile(invocation: Invocation): Promise<number> {
  const line = await parseCommandLine(invocation, {
    command: 'refile',
    usage: '[msgs] [switches] +folder ...',
    switches: SWITCHES,
  });
  if (!line) return 0;
  if (line.all('folder').length === 0) throw new Error('no folder specified');
  const sources = valuesOf(line, 'src');
  if (sources.length > 1) throw new Error('only one source folder at a time!');
  const hasFiles = line.flag('file') || line.flag('draft');
  if (hasFiles && sources.length + line.all('word').length > 0) throw new Error('use -file or some messages, not both');

  let status = 0;
  const complain = (problem: string): void => {
    invocation.warn(problem);
    status = 1;
  };
  if (hasFiles) await refileFiles(invocation, line, complain);
  else await refileMessages(invocation, line, await openFolder(invocation, sources[0]), complain);
  return status;
}

async function refileMessages(
  invocation: Invocation,
  line: RefileLine,
  source: OpenFolder,
  complain: Complain,
): Promise<void> {
  const { profile } = invocation;
  const removal = line.flag('link') ? undefined : chooseRemoval(invocation, line);
  const words = line.all('word');
  const selected = selectMessages(profile, source, words.length > 0 ? words : ['cur'], complain);
  if (removal && !removal.rmmproc) requireWritable(source.directory);
  const destinations = await openDestinations(invocation, line);

  const originals = new Map<number, Original>();
  const pace = new Pace();
  for (const number of selected) {
    const file = messagePath(source.directory, number);
    const stats = ifExists(() => fs.statSync(file));
    if (stats) originals.set(number, { file, stats, wanted: line.flag('preserve') ? number : undefined });
    else complain(`message ${number} doesn't exist`);
    if (pace.isDue) await pace.rest();
  }
  for (const directory of destinations) {
    const filed = await fileInto(invocation, directory, originals, complain);
    if (line.flag('retainsequences')) await carrySequences(profile, source.directory, directory, filed);
    await recordSelection(profile, { directory }, { previous: filed.values() });
  }

  const emptiesFolder = removal && selected.length === source.messages.length;
  await recordSelection(profile, source, { previous: selected, cur: emptiesFolder ? undefined : selected.at(-1) });
  await setCurrentFolder(profile, source.name);
  if (removal) {
    const confirm = (number: number, now: fs.Stats): boolean => isUnchanged(originals.get(number), now, complain);
    await removeFromFolder(invocation, removal, source.directory, [...originals.keys()], confirm);
  }
}

async function refileFiles(invocation: Invocation, line: RefileLine, complain: Complain): Promise<void> {
  const { profile, cwd } = invocation;
  const removal = line.flag('link') ? undefined : chooseRemoval(invocation, line);
  const files = valuesOf(line, 'file').map((file) => path.resolve(cwd, file));
  const { draftFolder } = profile.settings;
  const drafts = line.flag('draft') && draftFolder ? await openFolder(invocation, `+${draftFolder}`) : undefined;
  if (drafts) files.push(messagePath(drafts.directory, selectMessages(profile, drafts, ['cur'])[0]));
  else if (line.flag('draft')) files.push(path.join(profile.mhDirectory, 'draft'));

  const originals = new Map<string, Original>();
  for (const file of files) {
    const stats = ifExists(() => fs.statSync(file));
    if (!stats?.isFile()) throw new Error(stats ? `${file} is not a regular file` : `there is no file ${file}`);
    if (removal && !removal.rmmproc) requireWritable(path.dirname(file));
    originals.set(file, { file, stats });
  }
  for (const directory of await openDestinations(invocation, line))
    await fileInto(invocation, directory, originals, complain);
  if (!removal) return;

  const isMeant = (file: string): boolean => {
    const now = ifExists(() => fs.statSync(file));
    return now !== undefined && isUnchanged(originals.get(file), now, complain);
  };
  if (removal.rmmproc) await runRmmproc(invocation, removal.rmmproc, cwd, [...originals.keys()], isMeant);
  else for (const file of originals.keys()) if (isMeant(file)) fs.unlinkSync(file);
  for (const directory of new Set(files.map((file) => path.dirname(file)))) await syncPath(directory);
  if (drafts) await pruneSequences(profile, drafts.directory);
}

function valuesOf(line: RefileLine, name: 'src' | 'file'): string[] {
  return line.tokens.flatMap((token) => {
    if (token.kind !== 'switch' || token.name !== name) return [];
    if (!token.value || token.value.startsWith('-')) throw new Error(`missing argument to -${name}`);
    return token.value;
  });
}

/** Finding out only after the filing would leave the message in both places. */
function requireWritable(directory: string): void {
  if (isReadOnly(directory)) throw new Error(`${directory} is read-only; -link files a message and leaves it there`);
}

/** The destinations' directories, created where they are missing, and each once however it was named. */
async function openDestinations(invocation: Invocation, line: RefileLine): Promise<string[]> {
  const byRealPath = new Map<string, string>();
  for (const argument of line.all('folder')) {
    const { directory } = await resolveFolder(invocation, argument);
    await offerToCreate(invocation, directory);
    if (!fs.statSync(directory).isDirectory()) throw new Error(`${directory} is not a folder`);
    if (isReadOnly(directory)) throw new Error(`the folder ${directory} is read-only`);
    byRealPath.set(fs.realpathSync(directory), directory);
  }
  return [...byRealPath.values()];
}

/** Gives each original's new number once all are on disk. One that has vanished is dropped from `originals`. */
async function fileInto<Key>(
  { profile }: Invocation,
  directory: string,
  originals: Map<Key, Original>,
  complain: Complain,
): Promise<Map<Key, number>> {
  await pruneSequences(profile, directory);
  const filed = new Map<Key, number>();
  const pace = new Pace();
  let next = nextNumber(directory);
  // Wanted numbers ascend, so all from the next one up to the last one taken are in use, and need no second try.
  let lastTaken = 0;
  for (const [key, { file, wanted }] of originals) {
    try {
      lastTaken = await linkOrCopy(file, directory, wanted === undefined ? next : Math.max(wanted, lastTaken + 1));
      filed.set(key, lastTaken);
      next = lastTaken + 1;
    } catch (error) {
      if (!isMissing(error) || fs.existsSync(file)) throw error;
      complain(`${file} is gone`);
      originals.delete(key);
    }
    if (pace.isDue) await pace.rest();
  }
  await syncPath(directory);
  return filed;
}

/** Only what was filed may be removed: another program may have renumbered the folder or added to the file since. */
function isUnchanged(original: Original | undefined, now: fs.Stats, complain: Complain): boolean {
  if (!original) return false;
  const { file, stats } = original;
  if (now.ino === stats.ino && now.size === stats.size && now.mtimeMs === stats.mtimeMs) return true;
  complain(`${file} changed while it was being filed, so it stays`);
  return false;
}
