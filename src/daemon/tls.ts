import { createPrivateKey, X509Certificate } from 'node:crypto';
import type { Duplex } from 'node:stream';
import tls from 'node:tls';
import type { Settings } from '../config/settings.ts';
import { MAX_CONFIG_BYTES } from '../config/text-file.ts';
import { errorMessage } from '../system/errors.ts';
import { readBounded } from '../system/files.ts';
import type { TlsMaterial } from './messages.ts';

export function secureContext(material: TlsMaterial): tls.SecureContext {
  return tls.createSecureContext({ ...material, minVersion: 'TLSv1.2', honorCipherOrder: true });
}

/** Speaks TLS over a client's stream. Any fault in the handshake or after it closes the connection. */
export function acceptTls(stream: Duplex, context: tls.SecureContext): tls.TLSSocket {
  const socket = new tls.TLSSocket(stream, { isServer: true, secureContext: context });
  // Renegotiation lets a client make us do the costly part again and again.
  socket.disableRenegotiation();
  // Outside a tls.Server, Node reports faults only through this event.
  return socket.on('_tlsError', () => socket.destroy()).on('error', () => socket.destroy());
}

/** Reads the certificate and key, and throws unless they work together. Undefined where none is set. */
export function readTlsMaterial({ tlsCert, tlsKey }: Settings): TlsMaterial | undefined {
  if (tlsCert === undefined || tlsKey === undefined) return undefined;
  try {
    const [cert, key] = [tlsCert, tlsKey].map((file) => readBounded(file, MAX_CONFIG_BYTES / 4).data.toString());
    // OpenSSL accepts a key of another type than the certificate's, and Node skips an empty file.
    if (!new X509Certificate(cert).checkPrivateKey(createPrivateKey(key))) {
      throw new Error('the key does not belong to the certificate');
    }
    secureContext({ cert, key });
    return { cert, key };
  } catch (error) {
    throw new Error(`cannot use tls-cert ${tlsCert} with tls-key ${tlsKey}: ${errorMessage(error)}`);
  }
}
