#!/usr/bin/env node
import { BUILT_INS } from '../commands/index.ts';
import { runMhCommand } from '../mhctl/mh-command.ts';
import { tidyUpWhenInterrupted } from '../system/interrupt.ts';
import { runProgram } from '../system/program.ts';

tidyUpWhenInterrupted();
await runProgram('mhctl', async (args) => {
  // yargs is slow to load, and the MH commands do not need it.
  if (Object.hasOwn(BUILT_INS, args[0])) process.exitCode = await runMhCommand(args[0], args.slice(1));
  else await (await import('../mhctl/cli.ts')).runCli(args);
});
