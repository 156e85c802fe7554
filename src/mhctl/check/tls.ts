import { X509Certificate } from 'node:crypto';
import net from 'node:net';
import type { Config } from '../../config/config.ts';
import { serverName } from '../../config/server-config.ts';
import { readTlsMaterial, type TlsFiles } from '../../daemon/tls.ts';
import { ifPossible } from '../../system/errors.ts';
import { shellWord } from '../../system/shell-word.ts';
import { at, attempt, type Finding, type Findings } from './finding.ts';
import { anyoneCanRead } from './rights.ts';

const DAY_MS = 86_400_000;
/** ACME clients renew with 30 days left, so a warning that early would be noise. */
const WARNING_DAYS = 21;
const APPLE_MAX_DAYS = 825;
const RENEW = 'renew it and reload the servers; for one from mhctl init, remove it and its key and run init again';

export function* checkTls({ settings, origins }: Config): Findings {
  const { tlsCert, tlsKey, plaintextAuth } = settings;
  if (tlsCert === undefined || tlsKey === undefined) {
    const message = 'there is no certificate, so passwords and mail cross the network unencrypted';
    yield { severity: 'warning', topic: 'tls', message, fix: 'set tls-cert and tls-key' };
    return;
  }
  if (plaintextAuth === 'always') {
    const message = 'clients may send their passwords unencrypted';
    yield { severity: 'warning', topic: 'tls', ...at(origins.plaintextAuth), message, fix: 'remove that line' };
  }
  if (anyoneCanRead(tlsKey)) {
    const [message, fix] = ['anyone can read the private key', `run: chmod 600 ${shellWord(tlsKey)}`];
    yield { severity: 'warning', topic: 'tls', file: tlsKey, message, fix };
  }
  const fix = 'name a PEM certificate and its unencrypted key, both readable by whoever starts the servers';
  const material = yield* attempt('tls', fix, () => readTlsMaterial(settings));
  if (!material) return;
  for (const flaw of flawsOf(new X509Certificate(material.cert), serverName(settings))) {
    yield { ...flaw, topic: 'certificate', file: tlsCert };
  }
}

/** Undefined unless servers with our rights could use both files. */
export function usableCertificate(files: TlsFiles): X509Certificate | undefined {
  const material = ifPossible(() => readTlsMaterial(files));
  return material && new X509Certificate(material.cert);
}

export function isCertificateFor(certificate: X509Certificate, host: string): boolean {
  return (net.isIP(host) ? certificate.checkIP(host) : certificate.checkHost(host, { subject: 'never' })) !== undefined;
}

function* flawsOf(certificate: X509Certificate, host: string): Iterable<Omit<Finding, 'topic'>> {
  const [from, to] = [certificate.validFrom, certificate.validTo].map(Date.parse);
  const day = (time: number): string => new Date(time).toISOString().slice(0, 10);
  const now = Date.now();
  if (to < now) {
    yield { severity: 'error', message: `the certificate expired on ${day(to)}`, fix: RENEW };
  } else if (from > now) {
    yield { severity: 'error', message: `the certificate is not valid before ${day(from)}`, fix: 'check the clock' };
  } else if (to - now < Math.min(WARNING_DAYS * DAY_MS, (to - from) / 3)) {
    yield { severity: 'warning', message: `the certificate expires on ${day(to)}`, fix: RENEW };
  }
  if (to - from > APPLE_MAX_DAYS * DAY_MS) {
    const message = `the certificate lasts over ${APPLE_MAX_DAYS} days, which Apple's devices refuse`;
    yield { severity: 'warning', message, fix: RENEW };
  }
  if (!isCertificateFor(certificate, host)) {
    yield {
      severity: 'warning',
      message: `the certificate is not for ${host}; its subjectAltName is ${certificate.subjectAltName ?? 'missing'}`,
      fix: 'set hostname to the name that clients connect to, and use a certificate for that name',
    };
  }
}
