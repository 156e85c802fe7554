// HAProxy's PROXY protocol, versions 1 and 2, by which a load balancer names the real client.
import net from 'node:net';
import { normalizeAddress } from './address.ts';

const V1_PREFIX = Buffer.from('PROXY ');
const V1_MAX_BYTES = 107;
const V2_SIGNATURE = Buffer.from('0d0a0d0a000d0a515549540a', 'hex');
const V2_FIXED_BYTES = 16;
const V2_MAX_BYTES = 4096;
const PORT_BYTES = 2;
const TIMEOUT_MS = 10_000;
const NO_HEADER = 'no PROXY header from an address in proxy-from';

export interface ProxyHeader {
  length: number;
  /** Undefined where the balancer names no client, as in a health check of version 2. */
  source: { address: string; port: number } | undefined;
}

/** Undefined while the header is incomplete. Throws where the bytes are no header. */
export function parseProxyHeader(bytes: Buffer): ProxyHeader | undefined {
  const mayBe = (prefix: Buffer): boolean => prefix.subarray(0, bytes.length).equals(bytes.subarray(0, prefix.length));
  if (mayBe(V1_PREFIX)) return parseV1(bytes);
  if (mayBe(V2_SIGNATURE)) return parseV2(bytes);
  throw new Error(NO_HEADER);
}

function parseV1(bytes: Buffer): ProxyHeader | undefined {
  const end = bytes.subarray(0, V1_MAX_BYTES).indexOf('\r\n');
  if (end === -1 && bytes.length < V1_MAX_BYTES) return undefined;
  const [, family, source, ...rest] = bytes.toString('latin1', 0, Math.max(end, 0)).split(' ');
  if (family === 'UNKNOWN') return { length: end + 2, source: undefined };
  if (rest.length !== 3 || family !== `TCP${net.isIP(source)}` || family === 'TCP0') {
    throw new Error('a malformed PROXY header');
  }
  return { length: end + 2, source: { address: normalizeAddress(source), port: Number(rest[1]) } };
}

function parseV2(bytes: Buffer): ProxyHeader | undefined {
  if (bytes.length < V2_FIXED_BYTES) return undefined;
  const [command, family] = [bytes[12], bytes[13] >> 4];
  const length = V2_FIXED_BYTES + bytes.readUInt16BE(14);
  const addressBytes = command === 0x21 ? ({ 1: 4, 2: 16 }[family] ?? 0) : 0;
  const leastBytes = V2_FIXED_BYTES + (addressBytes && 2 * (addressBytes + PORT_BYTES));
  if ((command !== 0x20 && command !== 0x21) || length > V2_MAX_BYTES || length < leastBytes) {
    throw new Error('a malformed PROXY header');
  }
  if (bytes.length < length) return undefined;
  if (addressBytes === 0) return { length, source: undefined };
  const raw = bytes.subarray(V2_FIXED_BYTES, V2_FIXED_BYTES + addressBytes);
  const address =
    addressBytes === 4 ? raw.join('.') : normalizeAddress(raw.toString('hex').replace(/.{4}(?!$)/g, '$&:'));
  return { length, source: { address, port: bytes.readUInt16BE(V2_FIXED_BYTES + 2 * addressBytes) } };
}

/**
 * Reads the header, and leaves what follows it in the socket.
 * Undefined if the balancer closes without a byte, as its plainest health check does, or if the signal aborts.
 */
export function readProxyHeader(socket: net.Socket, signal: AbortSignal): Promise<ProxyHeader | undefined> {
  return new Promise((resolve, reject) => {
    let bytes = Buffer.alloc(0);
    const finish = (): void => {
      clearTimeout(timer);
      signal.removeEventListener('abort', ended);
      socket.off('readable', read).off('end', ended).off('close', ended);
    };
    const fail = (error: unknown): void => {
      finish();
      reject(error);
    };
    const ended = (): void => {
      finish();
      if (bytes.length === 0 || signal.aborted) resolve(undefined);
      else reject(new Error('an incomplete PROXY header'));
    };
    const read = (): void => {
      bytes = Buffer.concat([bytes, socket.read() ?? Buffer.alloc(0)]);
      try {
        const header = parseProxyHeader(bytes);
        if (!header) return;
        finish();
        if (bytes.length > header.length) socket.unshift(bytes.subarray(header.length));
        // The stream takes a tick to notice that its 'readable' listener is gone, and until then it cannot flow.
        setImmediate(resolve, header);
      } catch (error) {
        fail(error);
      }
    };
    const timer = setTimeout(() => fail(new Error(NO_HEADER)), TIMEOUT_MS);
    signal.addEventListener('abort', ended);
    socket.on('readable', read).on('end', ended).on('close', ended);
  });
}
