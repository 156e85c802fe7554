// Runs a program for a server, under a pty.
import type { Profile } from '../../config/profile.ts';
import { errorMessage } from '../../system/errors.ts';
import type { Log } from '../../system/log.ts';
import { oneLine } from '../../system/text.ts';
import { commandEnvironment } from './environment.ts';
import type { Program } from './find-command.ts';
import { InputWatch } from './input-watch.ts';
import { answerPrompts, type Prompt, withoutWelcome } from './prompts.ts';
import type { Pty } from './pty.ts';

export interface Outcome {
  /** Undefined if it could not start, or a signal killed it. */
  status: number | undefined;
  /** Standard output and error together, with LF line ends and without the prompt's answer. */
  output: string;
  /** There was more output than is kept. */
  truncated: boolean;
  /** It was ended because it waited for input. The output ends with what it asked. */
  waitedForInput?: boolean;
}

export interface RunOptions {
  log: Log;
  /** The default is the home directory. */
  cwd?: string;
  prompt?: Prompt;
  /** Variables beside those that every command gets. */
  env?: Record<string, string>;
  /** Told of each sign of life. */
  alive?: () => void;
}

/** Room for the numbers of a million messages. Output past it is dropped, and no longer counts as a sign of life. */
export const MAX_OUTPUT_BYTES = 8 * 1024 * 1024;

/** It does not reject: a failure is an outcome. */
export async function runCommand(
  profile: Profile,
  command: Program,
  args: readonly string[],
  { log, prompt, cwd = profile.account.home, alive, env }: RunOptions,
): Promise<Outcome> {
  log.debug('running', { command: command.file, args: args.slice(0, 20).join(' ') });
  const chunks: Buffer[] = [];
  let bytes = 0;
  const keep = (output: string | Uint8Array): void => {
    if (bytes > MAX_OUTPUT_BYTES) return;
    chunks.push(Buffer.from(output));
    bytes += chunks[chunks.length - 1].length;
    alive?.();
  };
  const variables = { ...commandEnvironment(profile), ...env };
  let status: number | undefined;
  let input: InputWatch | undefined;
  try {
    // The native module would slow the start of every mhctl command.
    const { startPty } = await import('./pty.ts');
    const answer = answerPrompts(prompt, (text) => pty.type(text));
    const pty: Pty = startPty([command.file, ...args], variables, cwd, (output) => {
      keep(output);
      answer(output);
      input?.sawOutput(output);
    });
    input = new InputWatch(pty);
    const exit = await pty.exited.finally(() => input?.stop());
    if (input.hasEndedCommand) throw new Error('ended, because it waited for input that a server cannot give');
    if (exit.signal !== undefined) throw new Error(`killed by ${exit.signal}`);
    status = exit.status;
  } catch (error) {
    keep(`\n${command.name}: ${errorMessage(error)}\n`);
  }
  const truncated = bytes > MAX_OUTPUT_BYTES;
  let output = withoutWelcome(Buffer.concat(chunks).toString().replaceAll('\r\n', '\n'));
  if (truncated) output = output.slice(0, output.lastIndexOf('\n') + 1);
  // The terminal echoes what we typed, unless the command turned that off.
  if (prompt) output = output.replaceAll(prompt.answer, '(hidden)');
  log.debug('finished', { command: command.file, status, output: lastWords(output) || undefined });
  return { status, output, truncated, waitedForInput: input?.hasEndedCommand === true };
}

/** The end of a command's output on one line, which is where it says why it failed. */
export function lastWords(output: string): string {
  const lines = output.slice(-4000).split('\n');
  const filled = lines.map((line) => line.trim()).filter((line) => line !== '');
  return oneLine(filled.slice(-4).join('; '), 400);
}

export function describeFailure({ status, output }: Outcome): string {
  return lastWords(output) || `exit status ${status}`;
}
