import net from 'node:net';
import { Readable } from 'node:stream';
import type { Profile } from '../../config/profile.ts';
import { serverName } from '../../config/server-config.ts';
import { errorMessage } from '../../system/errors.ts';
import { findInNetrc } from '../netrc.ts';
import { type Envelope, type Rejection, SendError } from './envelope.ts';
import { chunksOf, isEightBit, type Outgoing } from './outgoing.ts';
import type { SmtpTransport } from './transport.ts';

const isThisMachine = (host: string): boolean =>
  host === 'localhost' || host === '::1' || (net.isIPv4(host) && host.startsWith('127.'));

function credentialsFor(profile: Profile, transport: SmtpTransport): { user: string; pass: string } | undefined {
  if (transport.login === 'off') return undefined;
  const known = transport.password === undefined ? findInNetrc(profile, transport.host, transport.user) : undefined;
  const pass = transport.password ?? known?.password;
  if (pass !== undefined) return { user: transport.user ?? known?.login ?? profile.account.name, pass };
  if (transport.login === 'if-known') return undefined;
  throw new SendError(
    `no password for ${transport.host}; add "machine ${transport.host} login NAME password SECRET" to ~/.netrc`,
  );
}

/** Resolves with the recipients that the server refused, if it took the message for at least one. */
export async function sendBySmtp(
  profile: Profile,
  transport: SmtpTransport,
  envelope: Envelope,
  message: Outgoing,
): Promise<Rejection[]> {
  const { host, port, tls, verify } = transport;
  // nodemailer would take a port of its own choice.
  if (!(port >= 1 && port <= 65535))
    throw new SendError(`${host}: the -port of send is no port number or known service`);
  const credentials = credentialsFor(profile, transport);
  // Whoever can strip STARTTLS from the greeting must not get the password for it, also under -sasl without -tls.
  const guardsPassword = credentials !== undefined && !isThisMachine(host);
  const { default: SMTPConnection } = await import('nodemailer/lib/smtp-connection');
  const connection = new SMTPConnection({
    host,
    port,
    name: serverName(profile.settings),
    secure: tls === 'implicit',
    ignoreTLS: tls === 'off' && !guardsPassword,
    requireTLS: tls === 'required' || (tls !== 'implicit' && guardsPassword),
    tls: { rejectUnauthorized: verify, minVersion: 'TLSv1.2' },
    allowInternalNetworkInterfaces: true,
  });
  const content = Readable.from(chunksOf(message), { objectMode: false });
  const broken = new Promise<never>((_resolve, reject) => {
    connection.on('error', reject).on('end', () => setImmediate(reject, new Error('the connection was closed')));
  });
  const step = <T>(start: (done: (error?: Error | null, result?: T) => void) => void): Promise<T | undefined> =>
    Promise.race([
      broken,
      new Promise<T | undefined>((resolve, reject) =>
        start((error, result) => (error ? reject(error) : resolve(result))),
      ),
    ]);

  try {
    await step((done) => connection.connect(done));
    if (credentials && (connection.allowsAuth || transport.login === 'required')) {
      await step((done) => connection.login(credentials, done));
    }
    const smtpEnvelope = {
      from: envelope.from,
      to: [...envelope.to],
      use8BitMime: isEightBit(message),
    };
    const info = await step<{ rejectedErrors?: SmtpFailure[] }>((done) => connection.send(smtpEnvelope, content, done));
    connection.quit();
    return (info?.rejectedErrors ?? []).map((error) => ({
      address: error.recipient ?? '',
      reason: error.response ?? error.message,
    }));
  } catch (error) {
    connection.close();
    const { code, responseCode = 0 } = error as SmtpFailure;
    // A refused login or handshake is our set-up's fault, and the same mail will pass once that is mended.
    const permanent = responseCode >= 500 && responseCode !== 530 && (code === 'EENVELOPE' || code === 'EMESSAGE');
    throw new SendError(`${host} port ${port}: ${errorMessage(error)}`, permanent);
  } finally {
    content.destroy();
  }
}

interface SmtpFailure extends Error {
  code?: string;
  responseCode?: number;
  response?: string;
  recipient?: string;
}
