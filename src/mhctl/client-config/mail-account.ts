// What a client needs to know.

import type { X509Certificate } from 'node:crypto';
import { plaintextPolicy } from '../../config/server-config.ts';
import type { Settings } from '../../config/settings.ts';
import { mechanismsOf, SERVICES, type ServerProgram } from '../../daemon/services.ts';

export interface Service {
  port: number;
  security: 'tls' | 'starttls' | 'none';
  /** The password itself, or a digest of it by CRAM-MD5 or APOP. */
  login: 'password' | 'cram-md5' | 'apop';
}

export interface MailAccount {
  host: string;
  user: string;
  address: string;
  /** The best way first. */
  incoming: Service[];
  outgoing: Service[];
  certificate: X509Certificate | undefined;
}

export function domainOf({ address }: MailAccount): string {
  return address.slice(address.lastIndexOf('@') + 1);
}

export function isSelfSigned(certificate: X509Certificate): boolean {
  return certificate.subject === certificate.issuer && certificate.verify(certificate.publicKey);
}

export function servicesOf(settings: Settings): Pick<MailAccount, 'incoming' | 'outgoing'> {
  const hasTls = settings.tlsCert !== undefined;
  const offered = (name: ServerProgram): Service[] => {
    const mechanisms = mechanismsOf(name, settings).map((each) => each.toLowerCase());
    const tlsPort = settings[SERVICES[name].portSettings.tls];
    const port = settings[SERVICES[name].portSettings.plain];
    const takesPassword = hasTls || plaintextPolicy(settings) === 'always';
    const login =
      takesPassword && mechanisms.some((each) => ['user', 'plain', 'login'].includes(each))
        ? 'password'
        : (['cram-md5', 'apop'] as const).find((each) => mechanisms.includes(each));
    if (login === undefined) throw new Error(`${name} offers other machines no way to log in; run mhctl check`);
    const services: Service[] = [];
    if (tlsPort) services.push({ port: tlsPort, security: 'tls', login });
    if (port) services.push({ port, security: hasTls ? 'starttls' : 'none', login });
    if (services.length === 0) throw new Error(`${name} has no fixed port; set one in the server file`);
    return services;
  };
  return { incoming: offered('mhpopd'), outgoing: offered('mhsmtpd') };
}
