// POP3 up to the login. Then a plain socket is handed to the worker, and a TLS one is relayed.
import type net from 'node:net';
import tls from 'node:tls';
import { serverName } from '../config/server-config.ts';
import type { Settings } from '../config/settings.ts';
import type { Client, Protocol } from '../daemon/front/client.ts';
import type { Grant } from '../daemon/front/gate.ts';
import type { Ending, Handover } from '../daemon/messages.ts';
import { acceptTls } from '../daemon/tls.ts';
import { MECHANISMS, type Mechanism } from '../pop3/credentials.ts';
import { authorize, Hangup, loginCapabilities, Pop3Connection, Pop3Error } from '../pop3/index.ts';
import { isSasl } from '../pop3/sasl.ts';
import { duplicate } from '../system/fcntl.ts';
import { descriptorOf, socketPair, streamOver } from '../system/sockets.ts';
import { connectionOptions } from './connection-options.ts';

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
          return acceptTls(stream, secureContext());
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
    return await (secure ? relay(socket, grant, handover, settings) : handOver(socket, grant, handover));
  } catch (error) {
    connection.close(error);
    return { reason: error instanceof Hangup ? error.message : 'internal error', counts: {} };
  }
}

function handOver(socket: net.Socket, grant: Grant, handover: Handover): Promise<Ending> {
  const fd = descriptorOf(socket);
  if (fd === undefined) throw new Hangup('connection lost');
  const copy = duplicate(fd);
  socket.destroy();
  return grant.attach(copy, handover);
}

/** How long the last replies may take to reach a client once its worker is done, where `timeout` is no limit. */
const FALLBACK_LINGER_S = 60;

async function relay(socket: net.Socket, grant: Grant, handover: Handover, { timeout }: Settings): Promise<Ending> {
  const [ours, theirs] = socketPair('stream');
  const worker = streamOver(ours);
  const closed = new Promise((resolve) => socket.once('close', resolve));
  worker.pipe(socket, { end: false });
  socket.pipe(worker);
  // However the worker's side ends, what it has said is passed on first.
  worker.on('error', () => {}).once('end', () => worker.destroy());
  worker.once('close', () => socket.destroySoon());
  socket.once('close', () => worker.destroy());

  const ending = await grant.attach(theirs, handover);
  if (!socket.destroyed) socket.setTimeout((timeout || FALLBACK_LINGER_S) * 1000, () => socket.destroy());
  await closed;
  return ending;
}
