// A record of version 1 does not say which messages end their header with dashes, and IMAP served those as they were.
// Clients keep a message by its id, so each of them gets a new one, once.
import { findDashes, readHeaderFrom } from '../../message/header.ts';
import { messagePath } from '../../mh/folder.ts';
import { ignoring, UNREACHABLE } from '../../system/errors.ts';
import { openRegular } from '../../system/files.ts';
import { Pace } from '../../system/pace.ts';
import { isSameFile, type Message } from '../message.ts';
import type { FolderState } from '../state.ts';

/** Within the lock, after a look that has found every message in its place. If one moves, the next look tries again. */
export async function renewOldDrafts({ directory, record }: FolderState): Promise<void> {
  const { nextId, offered } = record.counters;
  const pace = new Pace();
  const gone: Message[] = [];
  const renewed: Message[] = [];
  for (const message of record.snapshot) {
    if (pace.isDue) await pace.rest();
    using file = ignoring(UNREACHABLE, () => openRegular(messagePath(directory, message.number)));
    if (!file || !isSameFile(message, file.stats)) return;
    const dashes = findDashes(readHeaderFrom(file.fd).bytes.subarray(message.bytes - message.firstBytes))?.count ?? 0;
    if (dashes === message.dashes) continue;
    gone.push(message);
    const copy = message.copy || (message.id < offered ? 1 : 0);
    const firstSize = message.firstSize + message.dashes - dashes;
    renewed.push({ ...message, id: nextId + renewed.length, copy, dashes, firstSize, modseq: 0 });
  }
  record.change(renewed, gone, { nextId: nextId + renewed.length, knowsDashes: true });
}
