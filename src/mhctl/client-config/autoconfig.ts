// Thunderbird's autoconfig file. It serves every user of the domain.
import { domainOf, type MailAccount, type Service } from './mail-account.ts';
import { element, XML_DECLARATION } from './xml.ts';

const SOCKET_TYPES: Record<Service['security'], string> = { tls: 'SSL', starttls: 'STARTTLS', none: 'plain' };

export function autoconfig(account: MailAccount): string {
  const { host, user, address } = account;
  const domain = domainOf(account);
  const placeholder = address === user ? '%EMAILADDRESS%' : '%EMAILLOCALPART%';
  const username = [user, `${user}@${domain}`].includes(address) ? placeholder : user;
  const server = ({ port, security, login }: Service): string[] => [
    ...element('hostname', host),
    ...element('port', port),
    ...element('socketType', SOCKET_TYPES[security]),
    ...element('username', username),
    ...element('authentication', login === 'password' ? 'password-cleartext' : 'password-encrypted'),
  ];
  const leaveOnServer = element('pop3', element('leaveMessagesOnServer', 'true'));
  const provider = [
    ...element('domain', domain),
    ...element('displayName', domain),
    ...element('displayShortName', domain),
    ...account.incoming.flatMap((each) =>
      element('incomingServer', [...server(each), ...leaveOnServer], { type: 'pop3' }),
    ),
    ...account.outgoing.flatMap((each) => element('outgoingServer', server(each), { type: 'smtp' })),
  ];
  const root = element('clientConfig', element('emailProvider', provider, { id: domain }), { version: '1.1' });
  return [XML_DECLARATION, ...root, ''].join('\n');
}
