// mhctl client-config.
import { X509Certificate } from 'node:crypto';
import fs from 'node:fs';
import path from 'node:path';
import { currentAccount, findAccount, ownIds } from '../../auth/accounts.ts';
import type { Config } from '../../config/config.ts';
import { type Account, loadProfile } from '../../config/profile.ts';
import { serverName } from '../../config/server-config.ts';
import { MAX_CONFIG_BYTES } from '../../config/text-file.ts';
import * as is from '../../config/value-types.ts';
import { errorMessage } from '../../system/errors.ts';
import { readBounded, replaceFile } from '../../system/files.ts';
import { loadLocalConfig } from '../local-profile.ts';
import { autoconfig } from './autoconfig.ts';
import { isSelfSigned, type MailAccount, type Service, servicesOf } from './mail-account.ts';
import { mobileconfig } from './mobileconfig.ts';
import { srvRecords } from './srv-records.ts';

export interface ClientConfigOptions {
  user?: string;
  config?: string;
  host?: string;
  address?: string;
  format?: 'text' | keyof typeof FORMATS;
  output?: string;
}

const FORMATS = {
  autoconfig: { render: autoconfig, fileName: () => 'config-v1.1.xml' },
  mobileconfig: { render: mobileconfig, fileName: (user: string) => `${user}.mobileconfig` },
  srv: { render: srvRecords, fileName: () => 'srv.zone' },
};

export async function runClientConfig(options: ClientConfigOptions): Promise<void> {
  const account = describeAccount(options, loadLocalConfig(options.config));
  const { format = 'text', output } = options;
  process.stdout.write(format === 'text' ? summary(account) : FORMATS[format].render(account));
  if (output === undefined) return;
  fs.mkdirSync(output, { recursive: true });
  console.log();
  for (const { render, fileName } of Object.values(FORMATS)) {
    const file = path.join(output, fileName(account.user));
    await replaceFile(file, render(account), 0o644);
    console.log(`Wrote ${file}`);
  }
}

function describeAccount(options: ClientConfigOptions, config: Config): MailAccount {
  const { settings } = config;
  const account = options.user === undefined ? currentAccount() : findAccount(options.user, settings);
  if (!account) throw new Error(`there is no account "${options.user}"`);
  const host = options.host ?? serverName(settings);
  if ((is.hostName.parse(host) ?? is.ipAddress.parse(host)) !== host) {
    throw new Error(`--host: expected a host name or an IP address, found "${host}"`);
  }
  const address = options.address ?? usualAddress(account, config);
  if (!/^[^\s\p{Cc}@]+@[\p{L}\p{N}_.-]+$/u.test(address)) {
    throw new Error(`"${address}" is not a mail address; give one with --address`);
  }
  return { host, user: account.name, address, ...servicesOf(settings), certificate: readCertificate(settings.tlsCert) };
}

function usualAddress(account: Account, config: Config): string {
  // Another user's profile is not ours to open, least of all as root.
  const profile = account.uid === ownIds()[0] ? loadProfile(account, config).profile : undefined;
  const own = /[^\s<>"]+@[^\s<>"]+(?=[^<]*$)/.exec(profile?.settings.localMailbox ?? '')?.[0];
  if (own !== undefined) return own;
  return account.name.includes('@') ? account.name : `${account.name}@${serverName(config.settings)}`;
}

function readCertificate(file: string | undefined): X509Certificate | undefined {
  try {
    return file === undefined ? undefined : new X509Certificate(readBounded(file, MAX_CONFIG_BYTES).data);
  } catch (error) {
    console.error(`mhctl: warning: cannot read the certificate ${file}, so it is left out: ${errorMessage(error)}`);
    return undefined;
  }
}

const SECURITY: Record<Service['security'], string> = { tls: 'SSL/TLS', starttls: 'STARTTLS', none: 'no encryption' };
const LOGIN: Record<Service['login'], string> = {
  password: 'normal password',
  'cram-md5': 'encrypted password (CRAM-MD5)',
  apop: 'encrypted password (APOP)',
};

function summary({ host, user, address, incoming, outgoing, certificate }: MailAccount): string {
  const block = (title: string, rows: Record<string, string>): string =>
    `${title}\n${Object.entries(rows)
      .map(([name, value]) => `  ${name.padEnd(14)}  ${value}\n`)
      .join('')}`;
  const server = (services: Service[]): Record<string, string> => ({
    Server: host,
    Port: services.map(({ port, security }) => `${port} with ${SECURITY[security]}`).join(', or '),
    Authentication: LOGIN[services[0].login],
  });
  const blocks = [
    block('Account', { Address: address, 'User name': user, Password: 'the one set with mhpasswd' }),
    block('Incoming mail (POP3)', server(incoming)),
    block('Outgoing mail (SMTP)', server(outgoing)),
  ];
  if (certificate) {
    const advice = isSelfSigned(certificate) ? ' (self-signed: accept it if the client shows this fingerprint)' : '';
    blocks.push(
      block(`Certificate${advice}`, {
        Names: certificate.subjectAltName?.replace(/DNS:|IP Address:/g, '') ?? 'none',
        Expires: new Date(certificate.validTo).toISOString().slice(0, 10),
        'SHA-256': certificate.fingerprint256,
        'SHA-1': certificate.fingerprint,
      }),
    );
  }
  return blocks.join('\n');
}
