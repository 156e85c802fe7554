// Debian's Dovecot as an IMAP server on loopback, from a private configuration. It needs root.
import { startDovecot } from './dovecot.js';
import { freePorts } from './ports.js';

export const DOVECOT_IMAP = '/usr/lib/dovecot/imap';

/** For `testWith`. */
export const DOVECOT_IMAP_NEEDS = ['root', { 'dovecot-imapd': DOVECOT_IMAP, 'dovecot-pop3d': '/usr/lib/dovecot/pop3' }];

/**
 * As `startDovecot`, but `port` and `tlsPort` speak IMAP. `deliver` fills INBOX, where UIDs follow its order.
 * Mailbox names have `/` between their levels.
 */
export async function startDovecotImap({ settings = '', ...options } = {}) {
  const [port, tlsPort] = await freePorts(2);
  const dovecot = await startDovecot({
    ...options,
    settings: `protocols = pop3 imap
mail_max_userip_connections = 100
namespace inbox {
  inbox = yes
  separator = /
}
service imap-login {
  inet_listener imap {
    port = ${port}
  }
  inet_listener imaps {
    port = ${options.tls ? tlsPort : 0}
  }
}
${settings}`,
  });
  return { ...dovecot, pop3Port: dovecot.port, pop3TlsPort: dovecot.tlsPort, port, tlsPort: options.tls && tlsPort };
}
