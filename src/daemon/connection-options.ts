import type { Settings } from '../config/settings.ts';
import type { ConnectionOptions } from '../protocol/connection.ts';
import { errorMessage } from '../system/errors.ts';
import { isLogged, type Log } from '../system/log.ts';
import { readProgress } from './read-progress.ts';

/** The same for POP3 and IMAP, and for the front's half of a session and the worker's. */
export function connectionOptions({ timeout, debuglevel }: Settings, log: Log, signal: AbortSignal): ConnectionOptions {
  return {
    timeoutMs: timeout * 1000,
    signal,
    readProgress,
    trace: isLogged('trace', debuglevel ?? 0) ? (line) => log.trace('dialogue', { line }) : undefined,
    onError: (error) => log.error('command failed', { reason: errorMessage(error) }),
  };
}
