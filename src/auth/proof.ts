import { type Credentials, verifyCredentials } from '../protocol/credentials.ts';
import { matchesHash, type Secret } from './password-file.ts';

/** Why the credentials do not prove that the client knows the secret, or undefined if they do. */
export async function whyUnproven(credentials: Credentials, secret: Secret): Promise<string | undefined> {
  if ('password' in credentials && credentials.actAs !== undefined) return 'asked to act as another user';
  if (secret.kind === 'plain') return verifyCredentials(credentials, secret.password) ? undefined : 'wrong password';
  if (!('password' in credentials)) return `${credentials.mechanism} cannot work with a hashed password`;
  return (await matchesHash(credentials.password, secret)) ? undefined : 'wrong password';
}
