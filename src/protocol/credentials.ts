import { createHash, createHmac, randomBytes, timingSafeEqual } from 'node:crypto';

export type Credentials =
  | {
      mechanism: 'USER' | 'PLAIN' | 'LOGIN';
      user: string;
      password: string;
      /** RFC 4616: the other user that the client wants to act as. `verifyCredentials` refuses that. */
      actAs?: string;
    }
  | { mechanism: 'APOP' | 'CRAM-MD5'; user: string; challenge: string; digest: string };

export type Mechanism = Credentials['mechanism'];

export const MECHANISMS: readonly Mechanism[] = ['USER', 'APOP', 'CRAM-MD5', 'PLAIN', 'LOGIN'];

/** Whether the mechanism sends the password itself. */
export function isPlaintext(mechanism: Mechanism): boolean {
  return mechanism !== 'APOP' && mechanism !== 'CRAM-MD5';
}

export function randomChallenge(hostname: string): string {
  return `<${randomBytes(16).toString('hex')}@${hostname}>`;
}

/** Whether the credentials prove that the client knows `secret`, in a time that does not depend on how nearly. */
export function verifyCredentials(credentials: Credentials, secret: string): boolean {
  if ('password' in credentials) {
    return sameText(credentials.password.normalize(), secret.normalize()) && credentials.actAs === undefined;
  }
  const { mechanism, challenge, digest } = credentials;
  const expected =
    mechanism === 'APOP'
      ? createHash('md5').update(challenge).update(secret) // RFC 1939 §7
      : createHmac('md5', secret).update(challenge); // RFC 2195 §2
  return sameText(digest.toLowerCase(), expected.digest('hex'));
}

// Hashing first hides the length too.
function sameText(a: string, b: string): boolean {
  return timingSafeEqual(createHash('sha256').update(a).digest(), createHash('sha256').update(b).digest());
}
