// How rmm and refile get rid of a message: by themselves, or through the user's rmmproc.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import path from 'node:path';
import { command } from '../config/value-types.ts';
import type { CommandLine, Switch } from '../mh/switches.ts';
import { type Filed, type Folder, pruneSequences, type Remover, remove } from '../store/index.ts';
import { errorMessage } from '../system/errors.ts';
import type { Invocation } from './command.ts';

export const REMOVAL_SWITCHES = {
  unlink: { negatable: true },
  rmmproc: { argument: 'program', negatable: true },
} satisfies Record<string, Switch>;

export interface Removal {
  unlink: boolean;
  /** Runs the user's program on these files. */
  rmmproc?(files: string[], cwd: string, variables?: Record<string, string>): Promise<void>;
}

// Set for an rmmproc, so that our rmm or refile inside it does not start it again.
const NESTED = 'MHPOPD_IN_RMMPROC';

/** Only the MH profile's rmmproc counts here, as for nmh. One in our own files says what the POP3 server does. */
export function chooseRemoval<Name extends string>(
  invocation: Invocation,
  line: CommandLine<Name | keyof typeof REMOVAL_SWITCHES>,
): Removal {
  const { profile, env } = invocation;
  const unlink = line.flag('unlink') ?? false;
  const text = line.flag('rmmproc') === undefined ? profile.mhEntries.get('rmmproc') : line.value('rmmproc');
  if (!text || env[NESTED]) return { unlink };
  const words = command.parse(text);
  if (!words || text.startsWith('-')) throw new Error(`rmmproc: expected ${command.expected}, found "${text}"`);
  // An rmm would read the same profile and call itself for ever.
  if (words[0] === 'builtin' || path.basename(words[0]) === 'rmm') {
    return { unlink: unlink || words.some((word) => word.length > 1 && '-unlink'.startsWith(word)) };
  }
  return {
    unlink,
    rmmproc: (files, cwd, variables) =>
      run({ ...invocation, env: { ...env, ...variables } }, [...words, ...files], cwd),
  };
}

/** Removes messages, and leaves the sequences holding only those that exist. Gives those whose files had changed. */
export async function removeMessages(
  folder: Folder,
  messages: readonly Filed[],
  { unlink, rmmproc }: Removal,
): Promise<Filed[]> {
  const remover: Remover = rmmproc
    ? { isRmm: false, run: ({ directory, env }, numbers) => rmmproc(numbers, directory, env) }
    : { unlink };
  // The store asks only about the files that are still as they were seen.
  const unchanged = new Set<Filed>();
  const confirm = (message: Filed): boolean => unchanged.add(message).has(message);
  await remove(folder, messages, remover, { confirm }).finally(() => pruneSequences(folder));
  return messages.filter((message) => !unchanged.has(message));
}

async function run({ env, input }: Invocation, [program, ...args]: string[], cwd: string): Promise<void> {
  const child = spawn(program, args, { cwd, env: { ...env, [NESTED]: '1' }, stdio: input ? 'inherit' : 'ignore' });
  const [status, signal] = await once(child, 'exit').catch((error) => {
    throw new Error(`cannot run the rmmproc ${program}: ${errorMessage(error)}`);
  });
  if (status !== 0) throw new Error(`the rmmproc ${program} failed with ${signal ?? `status ${status}`}`);
}
