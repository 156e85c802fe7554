// The TRANSACTION and UPDATE states: RFC 1939 §5 to §7.
import type { Pop3Connection } from './connection.ts';
import { converse, type Handler, sendCapabilities } from './dialogue.ts';
import { BadCommand, Hangup, Pop3Error } from './errors.ts';
import { type Column, listing, listingLine, tableOf, totalOctets } from './listing.ts';
import type { Maildrop, Messages } from './maildrop.ts';
import { sendMessage } from './retrieve.ts';
import { TopCutter } from './top.ts';

export interface SessionSummary {
  /** `quit`, or what else ended the session. */
  reason: string;
  /** Messages that RETR or TOP was answered for, and the octets of those that RETR sent. */
  retrieved: number;
  octets: number;
  /** Messages whose deletion was committed. */
  deleted: number;
}

/** Answers the login, serves the maildrop, and closes both it and the connection. It does not reject. */
export async function transact(
  connection: Pop3Connection,
  maildrop: Maildrop<Messages>,
  capabilities: readonly string[] = [],
): Promise<SessionSummary> {
  const summary: SessionSummary = { reason: 'quit', retrieved: 0, octets: 0, deleted: 0 };
  try {
    const deleted = await serveCommands(connection, maildrop, capabilities, summary);
    if (deleted.length > 0) await maildrop.commit(deleted);
    summary.deleted = deleted.length;
    connection.status('+OK bye');
    connection.close();
  } catch (error) {
    summary.reason = error instanceof Hangup ? error.message : 'deletion failed';
    connection.close(error);
  }
  try {
    maildrop.close?.();
  } catch (error) {
    connection.options.onError?.(error);
  }
  return summary;
}

/** Resolves at QUIT with the indexes to delete. */
function serveCommands(
  connection: Pop3Connection,
  maildrop: Maildrop<Messages>,
  capabilities: readonly string[],
  summary: SessionSummary,
): Promise<number[]> {
  const messages = tableOf(maildrop.messages);
  const deleted = new Set<number>();
  let deletedOctets = 0;
  const count = (): number => messages.length - deleted.size;
  const octets = (): number => totalOctets(messages) - deletedOctets;
  const announce = (): void => connection.status(`+OK ${count()} messages (${octets()} octets)`);

  function indexOf(argument: string): number {
    if (!/^ *\d+ *$/.test(argument)) throw new BadCommand('expected a message number');
    const index = Number(argument) - 1;
    if (index < 0 || index >= messages.length) throw new Pop3Error('no such message');
    if (deleted.has(index)) throw new Pop3Error(`message ${index + 1} is deleted`);
    return index;
  }

  function list(column: Column, argument: string): Promise<void> | void {
    if (argument.trim() !== '') return connection.status(`+OK ${listingLine(messages, indexOf(argument), column)}`);
    const lines = listing(messages, column, deleted);
    announce();
    return connection.sendBlock(lines);
  }

  async function retrieve(index: number, cutter?: TopCutter): Promise<void> {
    const size = messages.size(index);
    await sendMessage(connection, cutter ? '+OK' : `+OK ${size} octets`, maildrop.read(index), cutter);
    summary.retrieved++;
    if (!cutter) summary.octets += size;
  }

  const handlers: Record<string, Handler<number[]>> = {
    CAPA: () => sendCapabilities(connection, capabilities),
    NOOP: () => connection.status('+OK'),
    STAT: () => connection.status(`+OK ${count()} ${octets()}`),
    LIST: (argument) => list('size', argument),
    UIDL: (argument) => list('uid', argument),
    RETR: (argument) => retrieve(indexOf(argument)),

    TOP(argument) {
      const match = /^ *(\d+) +(\d+) *$/.exec(argument);
      if (!match) throw new BadCommand('usage: TOP message lines');
      return retrieve(indexOf(match[1]), new TopCutter(Number(match[2])));
    },

    DELE(argument) {
      const index = indexOf(argument);
      deleted.add(index);
      deletedOctets += messages.size(index);
      connection.status('+OK marked for deletion');
    },

    RSET() {
      deleted.clear();
      deletedOctets = 0;
      announce();
    },

    async QUIT() {
      // A client that pipelines RETR, DELE and QUIT must not lose a message that is still in our buffer.
      if (deleted.size > 0) await connection.flush();
      return [...deleted];
    },
  };

  announce();
  return converse(connection, handlers);
}
