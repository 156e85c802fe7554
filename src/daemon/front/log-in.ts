// What POP3 and IMAP do alike in the front: TLS on request, the login, and then the client goes to its worker.
import type net from 'node:net';
import tls from 'node:tls';
import { serverName } from '../../config/server-config.ts';
import type { Connection } from '../../protocol/connection.ts';
import { Hangup } from '../../protocol/errors.ts';
import type { LoginOptions } from '../../protocol/login-options.ts';
import type { Ending, Handover } from '../messages.ts';
import { acceptTls, watchHandshake } from '../tls.ts';
import type { Client } from './client.ts';
import type { Grant } from './gate.ts';
import { handOver } from './hand-over.ts';

/** A library's part in the login. */
export interface LoginDialogue {
  connection: Pick<Connection<string>, 'detach' | 'close'>;
  authorize(options: LoginOptions<Grant>): Promise<{ grant: Grant } & Omit<Handover, 'pending'>>;
  /** The error that tells the client to try again later. */
  unavailable(reply: string): Error;
}

export async function logInAndHandOver(client: Client, dialogue: LoginDialogue): Promise<Ending> {
  const { settings, secureContext } = client;
  const { connection } = dialogue;
  let secure = client.socket instanceof tls.TLSSocket;
  let current: net.Socket = client.socket;
  let handshaking: tls.TLSSocket | undefined;
  let handshakeFailure: string | undefined;
  try {
    const { grant, ...handover } = await dialogue.authorize({
      hostname: serverName(settings),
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
            handshaking = undefined;
            handshakeFailure = failure;
          });
          return handshaking;
        }),
      async authenticate(credentials) {
        const result = await client.login(credentials, secure);
        if (result.outcome === 'unavailable') throw dialogue.unavailable(result.reply);
        return result.outcome === 'granted' ? result : undefined;
      },
    });
    const { stream, pending } = await connection.detach();
    return await handOver(client, stream as net.Socket, grant, { ...handover, pending: pending.toString('base64') });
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
