// Whether a client is still reading what was sent to it, long after our last write.
import type net from 'node:net';
import type { Duplex } from 'node:stream';
import { untakenBytes } from '../system/sockets.ts';

/** Under TLS a worker's socket leads only to the front. This is how often the front has seen the client read. */
const reported = new WeakMap<Duplex, number>();

export function noteReading(socket: net.Socket | undefined): void {
  if (socket) reported.set(socket, (reported.get(socket) ?? 0) + 1);
}

/** A number that changes while the client reads. */
export function readProgress(socket: Duplex): number {
  return (reported.get(socket) ?? 0) - untakenBytes(socket as net.Socket);
}
