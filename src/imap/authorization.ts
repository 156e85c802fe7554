// The half of a session before login: RFC 3501 §6.2, with the initial responses of RFC 4959.
import type { Duplex } from 'node:stream';
import { type Credentials, isPlaintext, randomChallenge } from '../sasl/credentials.ts';
import { isSasl, SaslError, saslExchange } from '../sasl/exchange.ts';
import { type CapabilityOptions, capabilities } from './capabilities.ts';
import type { Command } from './command.ts';
import { id, logout, noop } from './commands/any-state.ts';
import type { ImapConnection } from './connection.ts';
import { type Completion, converse, type Outcome } from './dialogue.ts';
import { BadCommand, Hangup, ImapError } from './errors.ts';
import { LIMITS } from './limits.ts';
import { utf8 } from './syntax/parser.ts';

/** `USER` is the LOGIN command, as it is USER and PASS in POP3. The others are SASL mechanisms. */
export const MECHANISMS = ['USER', 'CRAM-MD5', 'PLAIN', 'LOGIN'] as const;
export type Mechanism = (typeof MECHANISMS)[number];

export interface AuthorizationOptions<User> extends CapabilityOptions {
  /** Gives whatever stands for the user, or undefined to refuse. Throw an `ImapError` for any other reply. */
  authenticate(credentials: Credentials): User | undefined | Promise<User | undefined>;
  /** The name in the greeting and in challenges. The default is `localhost`. */
  hostname?: string;
  /** The default is all four. */
  mechanisms?: readonly Mechanism[];
  /** The stream is encrypted from the start. */
  secure?: boolean;
  /** Whether USER, PLAIN and LOGIN work without TLS. The default is yes, unless `startTls` is given. */
  allowPlaintext?: boolean;
  /** Enables STARTTLS: wraps the stream in TLS, as its server. */
  startTls?: (stream: Duplex) => Duplex;
  /** Makes a unique and unpredictable `<...@...>` for CRAM-MD5. */
  challenge?: () => string;
}

export interface Login<User> {
  user: User;
  /** The tag of the command that logged in, which is still to be answered. */
  tag: string;
}

const MAX_BYTES = LIMITS.commandBytesBeforeLogin;

/**
 * Greets the client and runs until it has logged in. The OK for that is left to `serveAuthenticated`.
 * Throws a `Hangup` if the session ends first.
 */
export async function authorize<User>(
  connection: ImapConnection,
  options: AuthorizationOptions<User>,
): Promise<Login<User>> {
  const { hostname = 'localhost', mechanisms = MECHANISMS, startTls, allowPlaintext = !startTls } = options;
  const newChallenge = options.challenge ?? (() => randomChallenge(hostname));
  let secure = options.secure ?? false;
  let user: User | undefined;
  let failures = 0;

  const offered = (): Mechanism[] => mechanisms.filter((name) => secure || allowPlaintext || !isPlaintext(name));

  const currentCapabilities = (): string =>
    capabilities(options, [
      ...(startTls && !secure ? ['STARTTLS'] : []),
      ...(offered().includes('USER') ? [] : ['LOGINDISABLED']),
      ...offered().flatMap((name) => (isSasl(name) ? `AUTH=${name}` : [])),
    ]);

  function demand(mechanism: Mechanism): void {
    const name = mechanism === 'USER' ? 'LOGIN' : `AUTHENTICATE ${mechanism}`;
    if (!mechanisms.includes(mechanism)) throw new ImapError(`${name} is disabled`, 'CANNOT');
    if (offered().includes(mechanism)) return;
    throw new ImapError(`${name} needs TLS${startTls ? '; use STARTTLS' : ''}`, 'PRIVACYREQUIRED');
  }

  async function attempt(credentials: Credentials): Promise<Completion> {
    user = await options.authenticate(credentials);
    if (user !== undefined) return { leave: true };
    const hangup = new Hangup('too many failed logins', new ImapError('too many failed logins'));
    const afterwards = ++failures < LIMITS.failedLogins ? undefined : () => Promise.reject(hangup);
    return { status: 'NO', code: 'AUTHENTICATIONFAILED', text: 'wrong user name or password', afterwards };
  }

  const handlers: Record<string, (command: Command) => Outcome | Promise<Outcome>> = {
    ID: (command) => id({ connection, options }, command),
    NOOP: (command) => noop({ connection, options }, command),
    LOGOUT: (command) => logout({ connection, options }, command),

    CAPABILITY({ args }) {
      args.end();
      connection.untagged(currentCapabilities());
    },

    LOGIN({ args }) {
      const name = utf8(args.space().astring('a user name'));
      const password = utf8(args.space().astring('a password'));
      args.end();
      return attempt({ mechanism: 'USER', user: name, password });
    },

    async AUTHENTICATE({ args }) {
      const name = args.space().word('a mechanism');
      const initialResponse = args.atEnd ? undefined : args.space().atom('base64');
      args.end();
      const mechanism = MECHANISMS.find((known) => known === name);
      if (!mechanism || !isSasl(mechanism)) throw new ImapError('unknown authentication mechanism', 'CANNOT');
      demand(mechanism);
      return attempt(await readSasl(connection, saslExchange(mechanism, initialResponse, newChallenge)));
    },

    STARTTLS({ args }) {
      args.end();
      if (!startTls || secure) throw new BadCommand(secure ? 'TLS is already active' : 'TLS is not set up');
      secure = true;
      return { text: 'begin TLS', afterwards: () => connection.upgrade(startTls) };
    },
  };

  connection.status('*', 'OK', `${hostname} IMAP ready`, currentCapabilities());
  const tag = await converse(connection, {
    maxCommandBytes: MAX_BYTES,
    maxDiscardBytes: MAX_BYTES,
    maxBadCommands: LIMITS.badCommandsBeforeLogin,
    async run(command) {
      if (!handlers[command.name]) throw new BadCommand('log in first');
      // Before the client is asked for a literal, which would be its password.
      if (command.name === 'LOGIN') demand('USER');
      while (command.continues) await command.readLiteral();
      return handlers[command.name](command);
    },
  });
  return { user: user as User, tag };
}

async function readSasl(connection: ImapConnection, exchange: ReturnType<typeof saslExchange>): Promise<Credentials> {
  try {
    let step = exchange.next();
    while (!step.done) {
      connection.continuation(step.value);
      step = exchange.next(await connection.readLine(MAX_BYTES));
    }
    return step.value;
  } catch (error) {
    throw error instanceof SaslError ? new BadCommand(error.message) : error;
  }
}
