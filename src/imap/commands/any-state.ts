// The commands that work before login and after it, but for CAPABILITY, whose answer differs.
import type { CapabilityOptions } from '../capabilities.ts';
import type { Command } from '../command.ts';
import type { ImapConnection } from '../connection.ts';
import { imapString } from '../content/index.ts';
import type { Completion } from '../dialogue.ts';
import { Hangup } from '../errors.ts';

interface Context {
  connection: ImapConnection;
  options: CapabilityOptions;
}

export function noop(_context: Context, { args }: Command): void {
  args.end();
}

/** RFC 2971. What the client says of itself is read and not used. */
export function id({ connection, options }: Context, { args }: Command): void {
  if (!args.space().accept('NIL')) {
    args.list(() => {
      args.string('a field name');
      if (!args.space().accept('NIL')) args.string('a value');
    });
  }
  args.end();
  connection.untagged(`ID ("name" ${imapString(Buffer.from(options.product ?? 'mhpopd').toString('latin1'))})`);
}

export function logout({ connection }: Context, { args }: Command): Completion {
  args.end();
  connection.status('*', 'BYE', 'logging out');
  return { afterwards: () => Promise.reject(new Hangup('quit')) };
}
