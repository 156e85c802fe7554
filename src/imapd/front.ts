// IMAP up to the login. Then the client is handed over to its worker.
import type { Client, Protocol } from '../daemon/front/client.ts';
import { logInAndHandOver } from '../daemon/front/log-in.ts';
import type { Ending } from '../daemon/messages.ts';
import { mechanismsOf } from '../daemon/services.ts';
import { authorize, ImapConnection, ImapError, MECHANISMS } from '../imap/index.ts';
import { imapOptions } from './options.ts';

export const imap: Protocol = {
  counts: ['retrieved', 'appended', 'deleted', 'octets'],
  refusal: (reason) => `* BYE [UNAVAILABLE] ${reason}`,
  serve,
};

function serve(client: Client): Promise<Ending> {
  const offered = mechanismsOf('mhimapd', client.settings);
  const mechanisms = MECHANISMS.filter((name) => offered.includes(name));
  const own = imapOptions(client.settings, client.log, client.signal);
  const connection = new ImapConnection(client.socket, own);
  return logInAndHandOver(client, {
    connection,
    async authorize(options) {
      const { user: grant, tag } = await authorize(connection, { ...own, ...options, mechanisms });
      return { grant, tag };
    },
    unavailable: (reply) => new ImapError(reply, 'UNAVAILABLE'),
  });
}
