// The command loop that both states run, each with its own table.
import { MAX_BAD_COMMANDS } from '../protocol/limits.ts';
import type { Pop3Connection } from './connection.ts';
import { BadCommand, Hangup, Pop3Error } from './errors.ts';

/** Gets all that follows the keyword and one space. A result other than undefined ends the state. */
export type Handler<Result> = (argument: string) => Step<Result> | Promise<Step<Result>>;
// biome-ignore lint/suspicious/noConfusingVoidType: most handlers end in a call that returns void.
type Step<Result> = Result | undefined | void;

const KEYWORDS = 'USER PASS APOP AUTH STLS CAPA QUIT STAT LIST UIDL RETR TOP DELE RSET NOOP'.split(' ');

export async function converse<Result>(
  connection: Pop3Connection,
  handlers: Readonly<Record<string, Handler<Result>>>,
): Promise<Result> {
  let bad = 0;
  for (;;) {
    const line = await connection.readLine();
    const space = line.indexOf(' ');
    const keyword = (space === -1 ? line : line.slice(0, space)).toUpperCase();
    const argument = space === -1 ? '' : line.slice(space + 1);
    connection.options.trace?.(`C: ${redact(keyword, argument)}`);
    try {
      if (!Object.hasOwn(handlers, keyword)) {
        throw new BadCommand(KEYWORDS.includes(keyword) ? `${keyword} is not available now` : 'unknown command');
      }
      const result = await handlers[keyword](argument);
      if (result !== undefined) return result;
      bad = 0;
    } catch (error) {
      if (error instanceof Hangup) throw error;
      if (error instanceof BadCommand && ++bad > MAX_BAD_COMMANDS) {
        throw new Hangup('too many bad commands', new Pop3Error('too many bad commands'));
      }
      connection.refuse(error);
    }
  }
}

// An unknown line may be a password that was typed too early, so only numbers and known words are shown.
function redact(keyword: string, argument: string): string {
  if (!KEYWORDS.includes(keyword)) return '(unknown command)';
  if (argument === '') return keyword;
  const showable = !['USER', 'PASS', 'APOP', 'AUTH'].includes(keyword) && /^[\d ]{1,40}$/.test(argument);
  return `${keyword} ${showable ? argument : '(hidden)'}`;
}

/** RFC 2449 §5. What is offered before login is listed after it too. */
export function sendCapabilities(connection: Pop3Connection, forLogin: readonly string[]): void {
  connection.status('+OK capabilities follow');
  const lines = [
    'TOP',
    'UIDL',
    'PIPELINING',
    'RESP-CODES',
    'AUTH-RESP-CODE',
    ...forLogin,
    'IMPLEMENTATION mhpopd',
    '.',
  ];
  connection.output.text(`${lines.join('\r\n')}\r\n`);
}
