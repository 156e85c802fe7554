// Thunderbird's autoconfig file. It serves every user of the domain.
import { domainOf, type MailAccount, type Service } from './mail-account.ts';
import { element, XML_DECLARATION } from './xml.ts';

const SOCKET_TYPES: Record<Service['security'], string> = { tls: 'SSL', starttls: 'STARTTLS', none: 'plain' };

/** Unless the number of days is 0, Thunderbird deletes each message from the server 14 days after it fetched it. */
const LEAVE_ON_SERVER = element('pop3', [
  ...element('leaveMessagesOnServer', 'true'),
  ...element('daysToLeaveMessagesOnServer', 0),
]);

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
  const provider = [
    ...element('domain', domain),
    ...element('displayName', domain),
    ...element('displayShortName', domain),
    ...account.incoming.flatMap((each) => {
      const options = each.protocol === 'pop3' ? LEAVE_ON_SERVER : [];
      return element('incomingServer', [...server(each), ...options], { type: each.protocol });
    }),
    ...account.outgoing.flatMap((each) => element('outgoingServer', server(each), { type: 'smtp' })),
  ];
  const root = element('clientConfig', element('emailProvider', provider, { id: domain }), { version: '1.1' });
  return [XML_DECLARATION, ...root, ''].join('\n');
}
