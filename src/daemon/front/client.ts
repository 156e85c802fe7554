// One connection as a protocol sees it.
import type net from 'node:net';
import type tls from 'node:tls';
import type { Settings } from '../../config/settings.ts';
import type { Credentials } from '../../protocol/credentials.ts';
import type { Log } from '../../system/log.ts';
import type { Ending } from '../messages.ts';
import type { LoginResult } from './gate.ts';

export interface Client {
  /** A TLS socket on an implicit-TLS port. */
  socket: net.Socket;
  address: string;
  /** The server's settings as they were when the client came. */
  settings: Settings;
  log: Log;
  /** Whether USER, PLAIN and LOGIN may be used without TLS. */
  allowPlaintext: boolean;
  /** Gives the certificate of the moment. Undefined without one. */
  secureContext: (() => tls.SecureContext) | undefined;
  /** Aborts with an `Interruption`. */
  signal: AbortSignal;
  challenge(): string;
  login(credentials: Credentials, secure: boolean): Promise<LoginResult>;
}

export type Interruption = 'server stopping' | 'took too long to log in';

export interface Protocol {
  /** The names in its sessions' counts. */
  counts: readonly string[];
  /** The one line for a client that is turned away for now. */
  refusal(reason: string): string;
  /** Resolves when the session is over. The socket is then closed, or closes by itself shortly. */
  serve(client: Client): Promise<Ending>;
}
