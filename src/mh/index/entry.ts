import type fs from 'node:fs';

/** What is known of one message file. It is a POP3 `MessageInfo` too. */
export interface IndexEntry {
  readonly directory: string;
  readonly number: number;
  /** These four tell whether the file has changed since it was read. */
  readonly ino: number;
  readonly bytes: number;
  readonly mtimeMs: number;
  readonly ctimeMs: number;
  /** Its octets over POP3. */
  readonly size: number;
  /** The digest of its content, and for the second identical copy on `-2`, and so on. */
  uid: string;
  /** Whether its place among identical copies has been decided. Until then `uid` is the bare digest. */
  settled: boolean;
  /** Undefined unless it was read just now on a file system that cannot tell whether a writer still has it open. */
  readonly maybeUnfinished: true | undefined;
}

export const DIGEST_LENGTH = 32;

/** The same for identical copies. */
export function digestOf({ uid }: IndexEntry): string {
  return uid.length === DIGEST_LENGTH ? uid : uid.slice(0, DIGEST_LENGTH);
}

export type FileState = Pick<fs.Stats, 'ino' | 'size' | 'mtimeMs' | 'ctimeMs'>;

/** Whether the file is surely as it was read. */
export function isUnchanged(entry: IndexEntry, stats: FileState | undefined): boolean {
  return stats?.ctimeMs === entry.ctimeMs && isSameFile(entry, stats);
}

/** Like `isUnchanged`, but it lets pass a rename, a new link or a chmod. */
export function isSameFile(entry: IndexEntry, stats: FileState | undefined): boolean {
  return stats?.ino === entry.ino && stats.size === entry.bytes && stats.mtimeMs === entry.mtimeMs;
}
