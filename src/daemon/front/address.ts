import net from 'node:net';

/** An address as the log shows it: IPv4 without its IPv6 wrapping, and IPv6 in its short form without a zone. */
export function normalizeAddress(address: string): string {
  if (!address.includes(':')) return address;
  const short = new net.SocketAddress({ address: address.replace(/%.*/, ''), family: 'ipv6' }).address;
  return short.replace(/^::ffff:(?=\d+\.)/, '');
}

export function isLoopback(address: string): boolean {
  return address === '::1' || address.startsWith('127.');
}

/** What counts as one client for the limits: an IPv4 address, or the /64 that one IPv6 host can roam in. */
export function clientKey(address: string): string {
  if (!address.includes(':')) return address;
  const [head, tail] = address.split('::').map((half) => (half === '' ? [] : half.split(':')));
  const zeros = tail ? Array<string>(8 - head.length - tail.length).fill('0') : [];
  return [...head, ...zeros, ...(tail ?? [])].slice(0, 4).join(':');
}
