// A TLS session cannot be handed to another process, so the front passes its bytes to and from the worker.
import type net from 'node:net';
import type { Client } from '../daemon/front/client.ts';
import type { Grant } from '../daemon/front/gate.ts';
import type { Ending, Handover } from '../daemon/messages.ts';
import { noteSpentBuffer } from '../system/memory.ts';
import { socketPair, streamOver, untakenBytes } from '../system/sockets.ts';

/** How long a client has to close once all is sent, and to take the last replies when nobody can wait for it. */
const LINGER_MS = 2000;
/** How long it may leave them unread otherwise, where `timeout` is no limit. */
const FALLBACK_TIMEOUT_S = 60;
/** How often we look whether the client has taken more from the kernel's buffer. */
const LOOKS_PER_TIMEOUT = 4;

/** Resolves when the session is over and the socket is closed. */
export async function relay(
  socket: net.Socket,
  grant: Grant,
  handover: Handover,
  { settings, signal }: Pick<Client, 'settings' | 'signal'>,
): Promise<Ending> {
  const [ours, theirs] = socketPair('stream');
  const worker = streamOver(ours);
  const closed = new Promise((resolve) => socket.once('close', resolve));
  worker.pipe(socket).pipe(worker);
  worker.on('data', noteSpentBuffer);
  worker.on('error', () => {}).once('close', () => socket.end());
  socket.once('close', () => worker.destroy());

  const timeoutMs = (settings.timeout || FALLBACK_TIMEOUT_S) * 1000;
  const timers: NodeJS.Timeout[] = [];
  let untaken = 0;
  const watch = setInterval(() => {
    const before = untaken;
    untaken = untakenBytes(socket);
    if (untaken === before) return;
    grant.noteReading();
    timers[0]?.refresh();
  }, timeoutMs / LOOKS_PER_TIMEOUT);

  const ending = await grant.attach(theirs, handover);
  // To close with input unread would reset the connection, and the client would lose the replies on their way to it.
  socket.unpipe(worker).resume();
  worker.end();

  const closeIn = (ms: number): void => void timers.push(setTimeout(() => socket.destroy(), ms));
  const hurry = (): void => closeIn(LINGER_MS);
  closeIn(timeoutMs);
  socket.on('drain', () => timers[0].refresh());
  // What we still hold may be mail that QUIT has deleted, and then even a stop waits for the client.
  const expendable = !ending.counts.deleted;
  if (expendable && (signal.aborted || ending.reason === 'timeout')) hurry();
  if (expendable) signal.addEventListener('abort', hurry);
  // Input that comes after the close would reset the connection too, so a client that still reads keeps its timeout.
  const closeUnlessReading = (): void => void (untakenBytes(socket) === 0 && socket.destroy());
  const linger = (): void => void timers.push(setTimeout(closeUnlessReading, LINGER_MS));
  if (socket.writableFinished) linger();
  else socket.once('finish', linger);
  await closed;
  signal.removeEventListener('abort', hurry);
  for (const timer of timers) clearTimeout(timer);
  clearInterval(watch);
  return ending;
}
