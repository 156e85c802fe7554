import net from 'node:net';
import type { Duplex } from 'node:stream';
import type { ConnectionOptions } from '../protocol/connection.ts';
import { MECHANISMS } from '../protocol/credentials.ts';
import { type AuthorizationOptions, authorize, loginCapabilities } from './authorization.ts';
import { Pop3Connection } from './connection.ts';
import { Hangup } from './errors.ts';
import type { Maildrop } from './maildrop.ts';
import { type SessionSummary, transact } from './transaction.ts';

export interface ServerOptions extends AuthorizationOptions<Maildrop>, Omit<ConnectionOptions, 'pending'> {}

/** Serves one client from greeting to close. It does not reject. */
export async function serve(stream: Duplex, options: ServerOptions): Promise<SessionSummary> {
  const connection = new Pop3Connection(stream, options);
  let maildrop: Maildrop;
  try {
    maildrop = await authorize(connection, options);
  } catch (error) {
    connection.close(error);
    return { reason: error instanceof Hangup ? error.message : 'internal error', retrieved: 0, octets: 0, deleted: 0 };
  }
  return transact(connection, maildrop, loginCapabilities(options.mechanisms ?? MECHANISMS));
}

/** A TCP server that calls `serve` for each client. Call `listen` on it. */
export function createServer(options: ServerOptions): net.Server {
  // Half-open, so that a client which sends all its commands and closes its side still gets the replies.
  return net.createServer({ allowHalfOpen: true, noDelay: true }, (socket) => void serve(socket, options));
}
