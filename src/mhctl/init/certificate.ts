// The certificate that init makes, and the authority that signs it.
//
// A self-signed certificate would not do: Thunderbird's account dialogue refuses one on the TLS ports, and it imports
// only authorities. This authority signs once and its key is never stored, so a device that trusts it trusts this one
// certificate and no other.
import 'reflect-metadata';
import { KeyObject, webcrypto } from 'node:crypto';
import net from 'node:net';
import { AsnConvert } from '@peculiar/asn1-schema';
import * as asn1 from '@peculiar/asn1-x509';
import * as x509 from '@peculiar/x509';
import type { TlsMaterial } from '../../daemon/messages.ts';

const DAY_MS = 86_400_000;
/** Apple's devices refuse over 825. */
const LIFE_DAYS = 820;
const ALGORITHM = { name: 'ECDSA', namedCurve: 'P-256', hash: 'SHA-256' };
/** RFC 5280, appendix A.1. Clients go by the subjectAltName. */
const MAX_COMMON_NAME = 64;

export interface NewCertificate extends TlsMaterial {
  /** The authority alone, for clients to import. `cert` holds it too, after the server's certificate. */
  authority: string;
}

/** `names` are host names and IP addresses. It is valid from a day before `now`, for a client whose clock is slow. */
export async function makeCertificate(names: readonly string[], now: number = Date.now()): Promise<NewCertificate> {
  const hosts = names.map((name) => name.replace(/\.$/, ''));
  const common = {
    notBefore: new Date(now - DAY_MS),
    notAfter: new Date(now + (LIFE_DAYS - 1) * DAY_MS),
    signingAlgorithm: ALGORITHM,
  };
  const forServersOnly = new x509.ExtendedKeyUsageExtension([x509.ExtendedKeyUsage.serverAuth]);

  const authorityKeys = await webcrypto.subtle.generateKey(ALGORITHM, false, ['sign', 'verify']);
  const authority = await x509.X509CertificateGenerator.createSelfSigned({
    ...common,
    // The time tells it from an earlier one in a client's list of authorities.
    name: [{ O: ['mhpopd'] }, { OU: [new Date(now).toISOString()] }, commonName(`Authority for ${hosts[0]}`)],
    keys: authorityKeys,
    extensions: [
      new x509.BasicConstraintsExtension(true, 0, true),
      new x509.KeyUsagesExtension(x509.KeyUsageFlags.keyCertSign, true),
      forServersOnly,
      nameConstraints(hosts),
      await x509.SubjectKeyIdentifierExtension.create(authorityKeys.publicKey),
    ],
  });

  const keys = await webcrypto.subtle.generateKey(ALGORITHM, true, ['sign', 'verify']);
  const certificate = await x509.X509CertificateGenerator.create({
    ...common,
    subject: [commonName(hosts[0])],
    issuer: authority.subjectName,
    publicKey: keys.publicKey,
    signingKey: authorityKeys.privateKey,
    extensions: [
      new x509.BasicConstraintsExtension(false, undefined, true),
      new x509.KeyUsagesExtension(x509.KeyUsageFlags.digitalSignature, true),
      forServersOnly,
      new x509.SubjectAlternativeNameExtension(hosts.map((value) => ({ type: net.isIP(value) ? 'ip' : 'dns', value }))),
      await x509.SubjectKeyIdentifierExtension.create(keys.publicKey),
      await x509.AuthorityKeyIdentifierExtension.create(authorityKeys.publicKey),
    ],
  });
  return {
    cert: toPem(certificate) + toPem(authority),
    key: KeyObject.from(keys.privateKey).export({ type: 'pkcs8', format: 'pem' }).toString(),
    authority: toPem(authority),
  };
}

function commonName(text: string): { CN: string[] } {
  return { CN: [text.slice(0, MAX_COMMON_NAME)] };
}

/** RFC 5280 §4.2.1.10. It shows whoever imports the authority that it can vouch for no other site. */
function nameConstraints(hosts: readonly string[]): x509.Extension {
  const subtrees = hosts.map((host) => {
    const name = net.isIP(host) ? { iPAddress: `${host}/${net.isIPv4(host) ? 32 : 128}` } : { dNSName: host };
    return new asn1.GeneralSubtree({ base: new asn1.GeneralName(name) });
  });
  const constraints = new asn1.NameConstraints({ permittedSubtrees: new asn1.GeneralSubtrees(subtrees) });
  return new x509.Extension(asn1.id_ce_nameConstraints, true, AsnConvert.serialize(constraints));
}

function toPem(certificate: x509.X509Certificate): string {
  return `${certificate.toString('pem').trimEnd()}\n`;
}
