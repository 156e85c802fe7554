// The server's side of PLAIN, LOGIN and CRAM-MD5. POP3 (RFC 5034) and SMTP (RFC 4954) frame them alike.
import type { Credentials, Mechanism } from './credentials.ts';

export type SaslMechanism = Exclude<Mechanism, 'USER' | 'APOP'>;

export function isSasl(mechanism: Mechanism): mechanism is SaslMechanism {
  return mechanism !== 'USER' && mechanism !== 'APOP';
}

/** The client cancelled, or its response makes no sense. */
export class SaslError extends Error {}

/** Yields each challenge and takes each response, both in base64. */
export function* saslExchange(
  mechanism: SaslMechanism,
  initialResponse: string | undefined,
  newChallenge: () => string,
): Generator<string, Credentials, string> {
  if (mechanism === 'PLAIN') {
    const parts = decode(initialResponse ?? (yield '')).split('\0');
    if (parts.length !== 3) throw new SaslError('malformed PLAIN response');
    const [actAs, user, password] = parts;
    return actAs === '' || actAs === user ? { mechanism, user, password } : { mechanism, user, password, actAs };
  }
  if (mechanism === 'LOGIN') {
    const user = decode(initialResponse ?? (yield btoa('Username:')));
    return { mechanism, user, password: decode(yield btoa('Password:')) };
  }
  if (initialResponse !== undefined) throw new SaslError('CRAM-MD5 takes no initial response');
  const challenge = newChallenge();
  const response = decode(yield btoa(challenge));
  const space = response.lastIndexOf(' ');
  if (space === -1) throw new SaslError('malformed CRAM-MD5 response');
  return { mechanism, user: response.slice(0, space), challenge, digest: response.slice(space + 1) };
}

/** Takes an exchange to its end. `ask` sends a challenge and gives the response. A SaslError becomes a `BadCommand`. */
export async function readCredentials(
  exchange: ReturnType<typeof saslExchange>,
  ask: (challenge: string) => Promise<string>,
  BadCommand: new (message: string) => Error,
): Promise<Credentials> {
  try {
    let step = exchange.next();
    while (!step.done) step = exchange.next(await ask(step.value));
    return step.value;
  } catch (error) {
    throw error instanceof SaslError ? new BadCommand(error.message) : error;
  }
}

function decode(response: string): string {
  const text = response.trim();
  if (text === '*') throw new SaslError('authentication cancelled');
  if (!/^[A-Za-z0-9+/]*={0,2}$/.test(text)) throw new SaslError('the response is not base64');
  return Buffer.from(text, 'base64').toString();
}
