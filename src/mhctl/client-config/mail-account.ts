// What a client needs to know.
import type { X509Certificate } from 'node:crypto';
import { plaintextPolicy } from '../../config/server-config.ts';
import type { Settings } from '../../config/settings.ts';
import { pop3Mechanisms } from '../../pop3d/front.ts';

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
  const offered = (name: string, mechanisms: string[], tlsPort: number | undefined, port: number): Service[] => {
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
  const pop3 = pop3Mechanisms(settings).map((name) => name.toLowerCase());
  const smtp = (['plain', 'login', 'cram-md5'] as const).filter((name) => !settings.smtpIncapable?.includes(name));
  return {
    incoming: offered('mhpopd', pop3, settings.pop3sport, settings.pop3port),
    outgoing: offered('mhsmtpd', smtp, settings.smtpsport, settings.smtpport),
  };
}
