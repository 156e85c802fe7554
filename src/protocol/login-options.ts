import type { Duplex } from 'node:stream';
import type { Credentials, Mechanism } from './credentials.ts';

/** What the POP3 and the IMAP library are told about logging in. */
export interface LoginOptions<User, Offered extends Mechanism = Mechanism> {
  /** Gives whatever stands for the user, or undefined to refuse. Throw the library's error for any other reply. */
  authenticate(credentials: Credentials): User | undefined | Promise<User | undefined>;
  /** The name in the greeting and in challenges. The default is `localhost`. */
  hostname?: string;
  /** The default is all that the protocol has. */
  mechanisms?: readonly Offered[];
  /** The stream is encrypted from the start. */
  secure?: boolean;
  /** Whether USER, PLAIN and LOGIN work without TLS. The default is yes, unless `startTls` is given. */
  allowPlaintext?: boolean;
  /** Enables STLS or STARTTLS: wraps the stream in TLS, as its server. */
  startTls?: (stream: Duplex) => Duplex;
  /** Makes a unique and unpredictable `<...@...>` for APOP and CRAM-MD5. */
  challenge?: () => string;
}
