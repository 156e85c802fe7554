#!/usr/bin/env node
import { BUILT_INS } from '../commands/index.ts';
import { runMhCommand } from '../mhctl/mh-command.ts';
import { tidyUpWhenInterrupted } from '../system/interrupt.ts';
import { runProgram } from '../system/program.ts';

const THREAD_FILE = `${import.meta.dirname}/threads/mhctl-thread.cjs`;

tidyUpWhenInterrupted();
await runProgram('mhctl', async (given) => {
  const args = given[0] === 'help' ? helpArguments(given[1]) : given;
  // yargs is slow to load, and the MH commands do not need it.
  if (Object.hasOwn(BUILT_INS, args[0])) process.exitCode = await runMhCommand(args[0], args.slice(1), THREAD_FILE);
  else await (await import('../mhctl/cli.ts')).runCli(args);
});

/** What `mhctl help COMMAND` stands for. */
function helpArguments(command: string | undefined): string[] {
  if (command === undefined) return ['--help'];
  return [command, Object.hasOwn(BUILT_INS, command) ? '-help' : '--help'];
}
