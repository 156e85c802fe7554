// The server's certificate, and what a client must be told before it accepts it.
import { X509Certificate } from 'node:crypto';
import path from 'node:path';
import { rootCertificates } from 'node:tls';
import { MAX_CONFIG_BYTES } from '../../config/text-file.ts';
import { ifPossible } from '../../system/errors.ts';
import { readBounded } from '../../system/files.ts';

export const AUTHORITY_FILE_NAME = 'authority.crt';

export interface Trust {
  certificate: X509Certificate;
  /**
   * What a client must be given to trust: the private authority at the end of the chain, or the certificate itself
   * if it is self-signed. Undefined for a certificate from a public authority, or from one that is not in the file.
   */
  anchor: X509Certificate | undefined;
  /** A file on the server that holds the anchor alone. Thunderbird imports only the first certificate of a file. */
  anchorFile: string | undefined;
}

/** Where `mhctl init` puts the authority that signed its certificate. */
export function authorityFileBeside(certificateFile: string): string {
  return path.join(path.dirname(certificateFile), AUTHORITY_FILE_NAME);
}

export function readTrust(certificateFile: string): Trust {
  const chain = readCertificates(certificateFile);
  const last = chain[chain.length - 1];
  const anchor = isSelfSigned(last) && !isPublicAuthority(last) ? last : undefined;
  const file = authorityFileBeside(certificateFile);
  const isInFile = anchor && ifPossible(() => readCertificates(file)[0].raw.equals(anchor.raw));
  return { certificate: chain[0], anchor, anchorFile: isInFile ? file : undefined };
}

function readCertificates(file: string): X509Certificate[] {
  const text = readBounded(file, MAX_CONFIG_BYTES).data.toString();
  const blocks = text.match(/-----BEGIN CERTIFICATE-----[^-]+-----END CERTIFICATE-----/g);
  if (!blocks) throw new Error('it holds no PEM certificate');
  return blocks.map((block) => new X509Certificate(block));
}

function isSelfSigned(certificate: X509Certificate): boolean {
  return certificate.subject === certificate.issuer && certificate.verify(certificate.publicKey);
}

function isPublicAuthority({ raw }: X509Certificate): boolean {
  return rootCertificates.some((pem) => Buffer.from(pem.replace(/-----.*/g, ''), 'base64').equals(raw));
}
