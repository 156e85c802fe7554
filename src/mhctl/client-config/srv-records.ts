// RFC 6186, with _submissions from RFC 8314 §5.1.
import net from 'node:net';
import { domainToASCII } from 'node:url';
import { domainOf, type MailAccount, type Service } from './mail-account.ts';

export function srvRecords(account: MailAccount): string {
  if (net.isIP(account.host)) return '; An SRV record must lead to a host name, not to an address. Set hostname.\n';
  const domain = domainToASCII(domainOf(account));
  // RFC 6186 §3.4: a client compares the priorities of IMAP and POP3, and prefers the lowest.
  const records = (services: Service[]): string[] =>
    services.map(({ protocol, port, security }, rank) => {
      const name = protocol === 'smtp' ? 'submission' : protocol;
      const owner = `_${name}${security === 'tls' ? 's' : ''}._tcp.${domain}.`;
      return `${owner} 3600 IN SRV ${rank * 10} 1 ${port} ${account.host.replace(/\.$/, '')}.\n`;
    });
  return [...records(account.incoming), ...records(account.outgoing)].join('');
}
