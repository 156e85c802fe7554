// A self-signed certificate that phones accept: a subjectAltName, serverAuth, and a life of under 825 days.
import 'reflect-metadata';
import { KeyObject, webcrypto } from 'node:crypto';
import net from 'node:net';
import * as x509 from '@peculiar/x509';
import type { TlsMaterial } from '../../daemon/messages.ts';

const DAY_MS = 86_400_000;
const LIFE_DAYS = 820;
const ALGORITHM = { name: 'ECDSA', namedCurve: 'P-256', hash: 'SHA-256' };
/** RFC 5280, appendix A.1. Clients go by the subjectAltName. */
const MAX_COMMON_NAME = 64;

/** `names` are host names and IP addresses. It is valid from a day before `now`, for a client whose clock is slow. */
export async function makeCertificate(names: readonly string[], now: number = Date.now()): Promise<TlsMaterial> {
  const keys = await webcrypto.subtle.generateKey(ALGORITHM, true, ['sign', 'verify']);
  const certificate = await x509.X509CertificateGenerator.createSelfSigned({
    name: [{ CN: [names[0].slice(0, MAX_COMMON_NAME)] }],
    notBefore: new Date(now - DAY_MS),
    notAfter: new Date(now + (LIFE_DAYS - 1) * DAY_MS),
    signingAlgorithm: ALGORITHM,
    keys,
    extensions: [
      // No authority: a device that trusts it trusts this server, and nothing else that the key might sign.
      new x509.BasicConstraintsExtension(false, undefined, true),
      new x509.KeyUsagesExtension(x509.KeyUsageFlags.digitalSignature, true),
      new x509.ExtendedKeyUsageExtension([x509.ExtendedKeyUsage.serverAuth]),
      new x509.SubjectAlternativeNameExtension(names.map((value) => ({ type: net.isIP(value) ? 'ip' : 'dns', value }))),
      await x509.SubjectKeyIdentifierExtension.create(keys.publicKey),
      await x509.AuthorityKeyIdentifierExtension.create(keys.publicKey),
    ],
  });
  const key = KeyObject.from(keys.privateKey).export({ type: 'pkcs8', format: 'pem' }).toString();
  return { cert: `${certificate.toString('pem').trimEnd()}\n`, key };
}
