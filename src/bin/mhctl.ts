#!/usr/bin/env node
import { BUILT_INS } from '../mh/commands/index.ts';
import { runMhCommand } from '../mhctl/mh-command.ts';
import { runProgram } from '../system/program.ts';

await runProgram('mhctl', async (args) => {
  // yargs is slow to load, and the MH commands do not need it.
  if (Object.hasOwn(BUILT_INS, args[0])) process.exitCode = await runMhCommand(args[0], args.slice(1));
  else await (await import('../mhctl/cli.ts')).runCli(args);
});
