// POP3 up to the login. Then the client is handed over to its worker.
import type net from 'node:net';
import tls from 'node:tls';
import { serverName } from '../config/server-config.ts';
import type { Client, Protocol } from '../daemon/front/client.ts';
import { handOver } from '../daemon/front/hand-over.ts';
import type { Ending } from '../daemon/messages.ts';
import { mechanismsOf } from '../daemon/services.ts';
import { acceptTls, watchHandshake } from '../daemon/tls.ts';
import { authorize, Hangup, loginCapabilities, Pop3Connection, Pop3Error } from '../pop3/index.ts';
import { connectionOptions } from './connection-options.ts';

export const pop3: Protocol = {
  counts: ['retrieved', 'deleted', 'octets'],
  refusal: (reason) => `-ERR [SYS/TEMP] ${reason}`,
  serve,
};

async function serve(client: Client): Promise<Ending> {
  const { settings, secureContext } = client;
  const mechanisms = mechanismsOf('mhpopd', settings);
  let secure = client.socket instanceof tls.TLSSocket;
  let current: net.Socket = client.socket;
  let handshaking: tls.TLSSocket | undefined;
  let handshakeFailure: string | undefined;
  const connection = new Pop3Connection(client.socket, connectionOptions(settings, client.log, client.signal));
  try {
    const grant = await authorize(connection, {
      hostname: serverName(settings),
      mechanisms,
      secure,
      allowPlaintext: client.allowPlaintext,
      challenge: client.challenge,
      startTls:
        secureContext &&
        ((stream) => {
          secure = true;
          handshaking = acceptTls(stream, secureContext());
          current = handshaking;
          watchHandshake(handshaking, (failure) => {
            [handshaking, handshakeFailure] = [undefined, failure];
          });
          return handshaking;
        }),
      async authenticate(credentials) {
        const result = await client.login(credentials, secure);
        if (result.outcome === 'unavailable') throw new Pop3Error(result.reply, 'SYS/TEMP');
        return result.outcome === 'granted' ? result : undefined;
      },
    });
    const { stream, pending } = await connection.detach();
    const handover = { pending: pending.toString('base64'), capabilities: loginCapabilities(mechanisms) };
    return await handOver(client, stream as net.Socket, grant, handover);
  } catch (error) {
    // No last reply can reach a client in mid-handshake.
    handshaking?.destroy();
    connection.close(error);
    const reason = handshakeFailure ?? (error instanceof Hangup ? error.message : 'internal error');
    // A socket that lingers for a client that does not close still counts against the limits.
    if (!current.destroyed) await new Promise((resolve) => current.once('close', resolve));
    return { reason, counts: {} };
  }
}
