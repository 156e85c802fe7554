import type { Duplex } from 'node:stream';
import { IdleTimer } from './idle-timer.ts';

/** How long a client has to close its side, unless it is still reading. */
export const LINGER_MS = 2000;

/**
 * Ends a client's stream and discards its input. To close with input unread, or before more comes, would reset the
 * connection and lose the replies on their way. So after an `orderly` end, a client that reads keeps its whole timeout.
 */
export function closeStream(
  stream: Duplex,
  orderly: boolean,
  { timeoutMs, readProgress }: { timeoutMs: number; readProgress?: (stream: Duplex) => number },
): void {
  if (stream.destroyed) return;
  const progress = orderly && readProgress ? () => readProgress(stream) : undefined;
  const limit = new IdleTimer(orderly ? timeoutMs : LINGER_MS, progress, () => stream.destroy());
  stream.once('close', () => limit.stop());
  stream.end(() => setTimeout(() => progress?.() || stream.destroy(), LINGER_MS).unref()).resume();
}
