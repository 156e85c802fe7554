import { type Credentials, isPlaintext, MECHANISMS, type Mechanism, randomChallenge } from '../protocol/credentials.ts';
import { isSasl, readCredentials, saslExchange } from '../protocol/exchange.ts';
import { MAX_FAILED_LOGINS } from '../protocol/limits.ts';
import type { LoginOptions } from '../protocol/login-options.ts';
import type { Pop3Connection } from './connection.ts';
import { converse, type Handler, sendCapabilities } from './dialogue.ts';
import { BadCommand, Hangup, Pop3Error } from './errors.ts';

export type AuthorizationOptions<User> = LoginOptions<User>;

/** The lines of CAPA that name these mechanisms. */
export function loginCapabilities(mechanisms: readonly Mechanism[]): string[] {
  const sasl = mechanisms.filter(isSasl);
  return [...(mechanisms.includes('USER') ? ['USER'] : []), ...(sasl.length > 0 ? [`SASL ${sasl.join(' ')}`] : [])];
}

/**
 * Greets the client and runs until it has logged in. The `+OK` for that is left to `transact`.
 * Throws a `Hangup` if the session ends first.
 */
export async function authorize<User>(connection: Pop3Connection, options: AuthorizationOptions<User>): Promise<User> {
  const { hostname = 'localhost', mechanisms = MECHANISMS, startTls, allowPlaintext = !startTls } = options;
  const newChallenge = options.challenge ?? (() => randomChallenge(hostname));
  // curl tries APOP whenever the greeting has a timestamp.
  const timestamp = mechanisms.includes('APOP') ? newChallenge() : '';
  let secure = options.secure ?? false;
  let user: string | undefined;
  let failures = 0;

  const offered = (): Mechanism[] => mechanisms.filter((name) => secure || allowPlaintext || !isPlaintext(name));

  function demand(mechanism: Mechanism): void {
    if (!mechanisms.includes(mechanism)) throw new BadCommand(`${mechanism} is disabled`);
    if (!offered().includes(mechanism)) throw new BadCommand(`${mechanism} needs TLS${startTls ? '; use STLS' : ''}`);
  }

  function ask(challenge: string): Promise<string> {
    connection.status(`+ ${challenge}`);
    return connection.readLine();
  }

  async function attempt(credentials: Credentials): Promise<{ user: User }> {
    user = undefined;
    const accepted = await options.authenticate(credentials);
    if (accepted !== undefined) return { user: accepted };
    const refusal = new Pop3Error('wrong user name or password', 'AUTH');
    throw ++failures < MAX_FAILED_LOGINS ? refusal : new Hangup('too many failed logins', refusal);
  }

  const handlers: Record<string, Handler<{ user: User }>> = {
    CAPA: () =>
      sendCapabilities(connection, [...loginCapabilities(offered()), ...(startTls && !secure ? ['STLS'] : [])]),

    USER(argument) {
      demand('USER');
      user = argument.trim() || undefined;
      if (user === undefined) throw new BadCommand('usage: USER name');
      connection.status('+OK send your password');
    },

    PASS(password) {
      demand('USER');
      if (user === undefined) throw new BadCommand('send USER first');
      // RFC 1939 §7: spaces are part of the password.
      return attempt({ mechanism: 'USER', user, password });
    },

    APOP(argument) {
      demand('APOP');
      const words = argument.trim().split(/ +/);
      if (words.length !== 2) throw new BadCommand('usage: APOP name digest');
      return attempt({ mechanism: 'APOP', user: words[0], challenge: timestamp, digest: words[1] });
    },

    async AUTH(argument) {
      if (!mechanisms.some(isSasl)) throw new BadCommand('AUTH is disabled');
      const [name, initialResponse, extra] = argument.trim().split(/ +/);
      if (name === '') {
        // Outlook and KMail ask for the list this way, from a draft that came before CAPA.
        connection.status('+OK mechanisms follow');
        return connection.output.text(`${[...offered().filter(isSasl), '.'].join('\r\n')}\r\n`);
      }
      const mechanism = MECHANISMS.filter(isSasl).find((known) => known === name.toUpperCase());
      if (mechanism === undefined || extra !== undefined) throw new BadCommand('unknown authentication mechanism');
      demand(mechanism);
      return attempt(await readCredentials(saslExchange(mechanism, initialResponse, newChallenge), ask, BadCommand));
    },

    async STLS() {
      if (!startTls || secure) throw new BadCommand(secure ? 'TLS is already active' : 'TLS is not set up');
      connection.status('+OK begin TLS');
      await connection.upgrade(startTls);
      [secure, user] = [true, undefined];
    },

    QUIT() {
      connection.status('+OK bye');
      throw new Hangup('quit');
    },
  };

  connection.status(timestamp === '' ? `+OK ${hostname} POP3 ready` : `+OK POP3 ready ${timestamp}`);
  return (await converse(connection, handlers)).user;
}
