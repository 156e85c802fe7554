// POP3 up to the login. Then a plain socket is handed to the worker, and a TLS one is relayed.
import type net from 'node:net';
import tls from 'node:tls';
import { serverName } from '../config/server-config.ts';
import type { Settings } from '../config/settings.ts';
import type { Client, Protocol } from '../daemon/front/client.ts';
import type { Grant } from '../daemon/front/gate.ts';
import type { Ending, Handover } from '../daemon/messages.ts';
import { acceptTls, watchHandshake } from '../daemon/tls.ts';
import { authorize, Hangup, loginCapabilities, Pop3Connection, Pop3Error } from '../pop3/index.ts';
import { MECHANISMS, type Mechanism } from '../sasl/credentials.ts';
import { isSasl } from '../sasl/exchange.ts';
import { duplicate } from '../system/fcntl.ts';
import { descriptorOf } from '../system/sockets.ts';
import { connectionOptions } from './connection-options.ts';
import { relay } from './relay.ts';

export const pop3: Protocol = {
  counts: ['retrieved', 'deleted', 'octets'],
  refusal: (reason) => `-ERR [SYS/TEMP] ${reason}`,
  serve,
};

export function pop3Mechanisms(settings: Settings): Mechanism[] {
  const off: readonly string[] = settings.pop3Incapable ?? [];
  return MECHANISMS.filter((name) => !off.includes(name.toLowerCase()) && !(isSasl(name) && off.includes('auth')));
}

async function serve(client: Client): Promise<Ending> {
  const { settings, secureContext } = client;
  const mechanisms = pop3Mechanisms(settings);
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
    const socket = stream as net.Socket;
    return await (secure ? relay(socket, grant, handover, client) : handOver(socket, grant, handover));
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

function handOver(socket: net.Socket, grant: Grant, handover: Handover): Promise<Ending> {
  const fd = descriptorOf(socket);
  if (fd === undefined) throw new Hangup('connection lost');
  const copy = duplicate(fd);
  socket.destroy();
  return grant.attach(copy, handover);
}
