import { statPath } from './directory-reader.ts';

/** File times move in steps, so a file that changed this lately may change again and look the same. */
const TICK_MS = 20;
const COARSE_TICK_MS = 2000;

/** Changes whenever the file does. It is empty for a missing file, and undefined while a change could go unseen. */
export function fileVersion(file: string): string | undefined {
  const stats = statPath(file);
  if (!stats) return '';
  const tick = stats.ctimeMs % 1000 === 0 ? COARSE_TICK_MS : TICK_MS;
  return Date.now() - stats.ctimeMs < tick ? undefined : `${stats.ino} ${stats.size} ${stats.ctimeMs}`;
}
