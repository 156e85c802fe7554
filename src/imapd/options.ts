import type { Settings } from '../config/settings.ts';
import { connectionOptions } from '../daemon/connection-options.ts';
import { type CapabilityOptions, type ConnectionOptions, EXTENSIONS } from '../imap/index.ts';
import type { Log } from '../system/log.ts';
import { noteSpentBuffer } from '../system/memory.ts';

/** What the front's half of a session and the worker's both tell the library. */
export function imapOptions(settings: Settings, log: Log, signal: AbortSignal): ConnectionOptions & CapabilityOptions {
  return {
    ...connectionOptions(settings, log, signal),
    onBuffer: noteSpentBuffer,
    product: 'mhimapd',
    hidden: EXTENSIONS.filter((name) => settings.imapIncapable?.includes(name.toLowerCase())),
  };
}
