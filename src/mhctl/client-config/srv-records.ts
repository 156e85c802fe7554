// RFC 6186, with _submissions from RFC 8314 §5.1.
import net from 'node:net';
import { domainToASCII } from 'node:url';
import { domainOf, type MailAccount, type Service } from './mail-account.ts';

export function srvRecords(account: MailAccount): string {
  if (net.isIP(account.host)) return '; An SRV record must lead to a host name, not to an address. Set hostname.\n';
  const domain = domainToASCII(domainOf(account));
  const records = (name: string, services: Service[]): string[] =>
    services.map(({ port, security }, rank) => {
      const owner = `_${name}${security === 'tls' ? 's' : ''}._tcp.${domain}.`;
      return `${owner} 3600 IN SRV ${rank * 10} 1 ${port} ${account.host.replace(/\.$/, '')}.\n`;
    });
  return [...records('pop3', account.incoming), ...records('submission', account.outgoing)].join('');
}
