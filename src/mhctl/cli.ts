// mhctl's own subcommands. The MH commands have MH's syntax, and appear here only in the help.
import yargs from 'yargs';
import { BUILT_INS } from '../mh/commands/index.ts';
import { VERSION } from '../system/version.ts';

export async function runCli(args: string[]): Promise<void> {
  const cli = yargs(args).scriptName('mhctl').usage('$0 <command>');
  for (const [name, { summary }] of Object.entries(BUILT_INS)) cli.command(name, `${summary} (see -help)`);
  await cli
    .demandCommand(1, 'name a command')
    .recommendCommands()
    .strict()
    .version(`mhctl ${VERSION}`)
    .alias({ h: 'help', v: 'version' })
    .fail((message, error) => {
      throw error ?? new Error(`${message}; mhctl --help lists the commands`);
    })
    .parseAsync();
}
