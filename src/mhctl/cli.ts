// mhctl's own subcommands. The MH commands have MH's syntax, and appear here only in the help.
import yargs from 'yargs';
import { BUILT_INS } from '../mh/commands/index.ts';
import { VERSION } from '../system/version.ts';

/** Of an option that is given twice, the last counts. */
const last = (given: string | string[]): string => [given].flat().at(-1) ?? '';
const value = { type: 'string', requiresArg: true, coerce: last } as const;
const serverFile = { alias: 's', ...value, describe: 'The server configuration file' } as const;

export async function runCli(args: string[]): Promise<void> {
  const cli = yargs(args).scriptName('mhctl').usage('$0 <command>');
  cli.command(
    'check [user]',
    'Show the settings, and find what stops logins or sending',
    (command) =>
      command.positional('user', { type: 'string', describe: 'The account to check; root may name any' }).options({
        config: serverFile,
        json: { type: 'boolean', describe: 'Print the settings and findings as JSON' },
        quiet: { alias: 'q', type: 'boolean', describe: 'Print only errors and warnings' },
      }),
    async (options) => (await import('./check/check.ts')).runCheck(options),
  );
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
