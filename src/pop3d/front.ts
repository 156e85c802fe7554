// POP3 up to the login. Then the client is handed over to its worker.
import { connectionOptions } from '../daemon/connection-options.ts';
import type { Client, Protocol } from '../daemon/front/client.ts';
import { logInAndHandOver } from '../daemon/front/log-in.ts';
import type { Ending } from '../daemon/messages.ts';
import { mechanismsOf } from '../daemon/services.ts';
import { authorize, Pop3Connection, Pop3Error } from '../pop3/index.ts';

export const pop3: Protocol = {
  counts: ['retrieved', 'deleted', 'octets'],
  refusal: (reason) => `-ERR [SYS/TEMP] ${reason}`,
  serve,
};

function serve(client: Client): Promise<Ending> {
  const mechanisms = mechanismsOf('mhpopd', client.settings);
  const connection = new Pop3Connection(client.socket, connectionOptions(client.settings, client.log, client.signal));
  return logInAndHandOver(client, {
    connection,
    authorize: async (options) => ({ grant: await authorize(connection, { ...options, mechanisms }) }),
    unavailable: (reply) => new Pop3Error(reply, 'SYS/TEMP'),
  });
}
