import net from 'node:net';
import type { Duplex } from 'node:stream';
import { type SessionSummary, serveAuthenticated, summaryOf } from './authenticated.ts';
import { type AuthorizationOptions, authorize, type Login } from './authorization.ts';
import type { Backend } from './backend.ts';
import { type ConnectionOptions, ImapConnection } from './connection.ts';
import type { SessionOptions } from './session.ts';

export interface ServerOptions
  extends AuthorizationOptions<Backend>,
    SessionOptions,
    Omit<ConnectionOptions, 'pending'> {}

/** Serves one client from greeting to close. It does not reject. */
export async function serve(stream: Duplex, options: ServerOptions): Promise<SessionSummary> {
  const connection = new ImapConnection(stream, options);
  let login: Login<Backend>;
  try {
    login = await authorize(connection, options);
  } catch (error) {
    connection.close(error);
    return summaryOf(error);
  }
  return serveAuthenticated(connection, login.tag, login.user, options);
}

/** A TCP server that calls `serve` for each client. Call `listen` on it. */
export function createServer(options: ServerOptions): net.Server {
  // Half-open, so that a client which sends all its commands and closes its side still gets the responses.
  return net.createServer({ allowHalfOpen: true, noDelay: true }, (socket) => void serve(socket, options));
}
