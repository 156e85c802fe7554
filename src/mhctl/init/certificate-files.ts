// The files of the certificate that init makes.
import { serverName } from '../../config/server-config.ts';
import type { Settings } from '../../config/settings.ts';
import { replaceFile } from '../../system/files.ts';
import { authorityFileBeside } from '../client-config/trust.ts';
import { makeCertificate } from './certificate.ts';
import { tell, warn } from './dialogue.ts';
import { createFile, isTaken } from './new-file.ts';
import { ownCertificateFiles } from './server-file.ts';

const LOOPBACK_NAMES = ['localhost', '127.0.0.1', '::1'];

/** Makes one only at init's own paths: any other certificate is someone else's to make. Gives whether it did. */
export async function ensureCertificate(
  serverFile: string,
  settings: Settings,
  altNames: readonly string[],
): Promise<boolean> {
  const { tlsCert, tlsKey } = ownCertificateFiles(serverFile);
  const isOurs = settings.tlsCert === tlsCert && settings.tlsKey === tlsKey;
  const present = [tlsCert, tlsKey].filter(isTaken);
  if (isOurs && present.length === 1) {
    throw new Error(`a certificate needs both ${tlsCert} and ${tlsKey}; remove ${present[0]} to have a new pair made`);
  }
  if (!isOurs || present.length > 0) {
    if (settings.tlsCert !== undefined) tell('Kept', settings.tlsCert);
    if (altNames.length > 0) warn('--alt-name has no effect, since no certificate is made');
    return false;
  }
  const names = new Set([serverName(settings), ...altNames, ...LOOPBACK_NAMES]);
  const { cert, key, authority } = await makeCertificate([...names]);
  await createFile(tlsKey, key, 0o600);
  await createFile(tlsCert, cert, 0o644);
  // An older one belongs to the certificate that was removed.
  await replaceFile(authorityFileBeside(tlsCert), authority, 0o644);
  tell('Wrote', authorityFileBeside(tlsCert));
  return true;
}
