import type { CommandLine, Syntax } from './switches.ts';

const SWITCHES = {
  audit: { argument: 'audit-file', negatable: true },
  changecur: { negatable: true },
  file: { argument: 'name' },
  form: { argument: 'formatfile' },
  format: { argument: 'string' },
  silent: { negatable: true },
  truncate: { negatable: true },
  width: { argument: 'columns' },
  host: { argument: 'hostname' },
  port: { argument: 'name/number' },
  user: { argument: 'username' },
  pack: { argument: 'file', negatable: true },
  proxy: { argument: 'command' },
  snoop: {},
  apop: { negatable: true },
  kpop: {},
  sasl: { negatable: true },
  saslmech: { argument: 'mechanism' },
  authservice: { argument: 'service' },
  tls: { negatable: true },
  initialtls: {},
  certverify: { negatable: true },
} as const;

export type IncSwitch = keyof typeof SWITCHES;
export type IncLine = CommandLine<IncSwitch>;

export const INC_SYNTAX: Syntax<IncSwitch> = { command: 'inc', usage: '[+folder] [switches]', switches: SWITCHES };

/** Whether the source gives up its mail. A file named by -file keeps it, unless -truncate says otherwise. */
export function truncates(line: IncLine): boolean {
  return line.flag('truncate') ?? line.value('file') === undefined;
}
