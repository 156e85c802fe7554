// How rmm and refile get rid of a message: by themselves, or through the user's rmmproc.
import { spawn } from 'node:child_process';
import path from 'node:path';
import { command } from '../../config/value-types.ts';
import { errorMessage } from '../../system/errors.ts';
import { statMessage } from '../folder.ts';
import { type RemoveOptions, removeMessages } from '../remove.ts';
import { pruneSequences } from '../sequences.ts';
import type { Invocation } from './command.ts';
import type { CommandLine, Switch } from './switches.ts';

export const REMOVAL_SWITCHES = {
  unlink: { negatable: true },
  rmmproc: { argument: 'program', negatable: true },
} satisfies Record<string, Switch>;

export interface Removal {
  unlink: boolean;
  /** The program and its own arguments. */
  rmmproc: readonly string[] | undefined;
}

// Set for an rmmproc, so that our rmm or refile inside it does not start it again.
const NESTED = 'MHPOPD_IN_RMMPROC';
// Linux grants at least 128 KiB for the arguments, the environment and their pointers.
const MAX_ARGUMENT_BYTES = 64 * 1024;
const POINTER_BYTES = 8;

/** Only the MH profile's rmmproc counts here, as for nmh. One in our own files says what the POP3 server does. */
export function chooseRemoval<Name extends string>(
  { profile, env }: Invocation,
  line: CommandLine<Name | keyof typeof REMOVAL_SWITCHES>,
): Removal {
  const unlink = line.flag('unlink') ?? false;
  const text = line.flag('rmmproc') === undefined ? profile.mhEntries.get('rmmproc') : line.value('rmmproc');
  if (!text || env[NESTED]) return { unlink, rmmproc: undefined };
  const words = command.parse(text);
  if (!words || text.startsWith('-')) throw new Error(`rmmproc: expected ${command.expected}, found "${text}"`);
  if (words[0] !== 'builtin' && path.basename(words[0]) !== 'rmm') return { unlink, rmmproc: words };
  // An rmm would read the same profile and call itself for ever.
  return { unlink: unlink || words.some((word) => word.length > 1 && '-unlink'.startsWith(word)), rmmproc: undefined };
}

/** Removes messages of the current folder, and leaves its sequences holding only messages that exist. */
export async function removeFromFolder(
  invocation: Invocation,
  { unlink, rmmproc }: Removal,
  directory: string,
  numbers: readonly number[],
  confirm?: RemoveOptions['confirm'],
): Promise<void> {
  const isMeant = (name: string): boolean => {
    const stats = statMessage(directory, Number(name));
    return stats !== undefined && confirm?.(Number(name), stats) !== false;
  };
  try {
    if (rmmproc) await runRmmproc(invocation, rmmproc, directory, numbers.map(String), isMeant);
    else await removeMessages(invocation.profile, directory, numbers, { unlink, confirm });
  } finally {
    await pruneSequences(invocation.profile, directory);
  }
}

/** Runs the rmmproc as often as the list needs, each time on the files that `isMeant` confirms just before. */
export async function runRmmproc(
  invocation: Invocation,
  [program, ...options]: readonly string[],
  directory: string,
  files: readonly string[],
  isMeant: (file: string) => boolean,
): Promise<void> {
  for (let next = 0; next < files.length; ) {
    const batch: string[] = [];
    for (let bytes = 0; next < files.length && bytes < MAX_ARGUMENT_BYTES; next++) {
      if (isMeant(files[next])) batch.push(files[next]);
      bytes += Buffer.byteLength(files[next]) + 1 + POINTER_BYTES;
    }
    if (batch.length > 0) await run(invocation, program, [...options, ...batch], directory);
  }
}

function run({ env, input }: Invocation, program: string, args: string[], cwd: string): Promise<void> {
  // A person's rmmproc shares their terminal. In a worker there is nobody to read or answer it.
  const child = spawn(program, args, { cwd, env: { ...env, [NESTED]: '1' }, stdio: input ? 'inherit' : 'ignore' });
  return new Promise((resolve, reject) => {
    child.on('error', (error) => reject(new Error(`cannot run the rmmproc ${program}: ${errorMessage(error)}`)));
    child.on('exit', (status, signal) => {
      if (status === 0) resolve();
      else reject(new Error(`the rmmproc ${program} failed with ${signal ?? `status ${status}`}`));
    });
  });
}
