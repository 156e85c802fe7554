// An Apple configuration profile. It holds no password: the device asks for it.
import { createHash } from 'node:crypto';
import type { MailAccount, Service } from './mail-account.ts';
import { element, XML_DECLARATION } from './xml.ts';

type Value = string | number | boolean | Buffer | Value[] | Dictionary;
type Dictionary = { [key: string]: Value };

const DOCTYPE =
  '<!DOCTYPE plist PUBLIC "-//Apple//DTD PLIST 1.0//EN" "http://www.apple.com/DTDs/PropertyList-1.0.dtd">';

function plist(value: Value): string[] {
  if (typeof value === 'string') return element('string', value);
  if (typeof value === 'number') return element('integer', value);
  if (typeof value === 'boolean') return [`<${value}/>`];
  if (Buffer.isBuffer(value)) return element('data', value.toString('base64').match(/.{1,64}/g) ?? []);
  if (Array.isArray(value)) return element('array', value.flatMap(plist));
  return element(
    'dict',
    Object.entries(value).flatMap(([key, each]) => [...element('key', key), ...plist(each)]),
  );
}

export function mobileconfig({ host, user, address, incoming, outgoing, trust }: MailAccount): string {
  // The same account gets the same ids, so that a newer profile replaces the older one on a device.
  const payload = (type: string, name: string): Dictionary => {
    const hex = createHash('sha256').update(`${type} ${user} ${host}`).digest('hex').toUpperCase();
    // RFC 9562 §5.8: version 8, variant 10.
    const uuid = hex.replace(/^(.{8})(.{4}).(.{3}).(.{3})(.{12}).*/, '$1-$2-8$3-8$4-$5');
    return {
      PayloadType: type,
      PayloadVersion: 1,
      PayloadIdentifier: `mhpopd.${uuid}`,
      PayloadUUID: uuid,
      PayloadDisplayName: name,
    };
  };
  const server = (side: string, { port, security, login }: Service): Dictionary => ({
    [`${side}MailServerHostName`]: host,
    [`${side}MailServerPortNumber`]: port,
    [`${side}MailServerUseSSL`]: security !== 'none',
    [`${side}MailServerUsername`]: user,
    [`${side}MailServerAuthentication`]: login === 'password' ? 'EmailAuthPassword' : 'EmailAuthCRAMMD5',
  });
  const content: Dictionary[] = [
    {
      ...payload('com.apple.mail.managed', address),
      EmailAccountType: incoming[0].protocol === 'imap' ? 'EmailTypeIMAP' : 'EmailTypePOP',
      EmailAccountDescription: address,
      EmailAddress: address,
      ...server('Incoming', incoming[0]),
      ...server('Outgoing', outgoing[0]),
      OutgoingPasswordSameAsIncomingPassword: true,
    },
  ];
  if (trust?.anchor) {
    const file = { PayloadCertificateFileName: `${host}.cer`, PayloadContent: trust.anchor.raw };
    content.unshift({ ...payload('com.apple.security.root', host), ...file });
  }
  const profile = { ...payload('Configuration', `Mail for ${address}`), PayloadContent: content };
  return [XML_DECLARATION, DOCTYPE, ...element('plist', plist(profile), { version: '1.0' }), ''].join('\n');
}
