// The folders that a worker keeps in memory: those in use, and of the others the ones that were used last.
import type { Profile } from '../config/profile.ts';
import { folderPath } from '../mh/folder.ts';
import { draftsBeingSent } from '../send/in-flight.ts';
import { type Folder, openFolder } from '../store/index.ts';
import type { Log } from '../system/log.ts';

/** Limits on the folders that no session has open. Each takes an inotify watch, and each message 136 bytes. */
const MAX_SPARE_FOLDERS = 500;
const MAX_SPARE_MESSAGES = 150_000;

const holders = new Map<Folder, number>();
/** With their numbers of messages, the one that was used last at the end. */
const spare = new Map<Folder, number>();
let spareMessages = 0;

/** Call `release` once. */
export function holdFolder(profile: Profile, name: string, log: Log): { folder: Folder; release(): void } {
  const folder = openFolder(profile, name, log);
  const { draftFolder } = profile.settings;
  const isDrafts = draftFolder !== undefined && folderPath(profile, draftFolder) === folder.directory;
  folder.findPostponed = isDrafts ? () => draftsBeingSent(profile, folder.directory) : undefined;
  takeFromSpare(folder);
  holders.set(folder, (holders.get(folder) ?? 0) + 1);
  return { folder, release: () => release(folder) };
}

function takeFromSpare(folder: Folder): void {
  spareMessages -= spare.get(folder) ?? 0;
  spare.delete(folder);
}

function release(folder: Folder): void {
  const left = (holders.get(folder) ?? 1) - 1;
  if (left > 0) return void holders.set(folder, left);
  holders.delete(folder);
  spare.set(folder, folder.snapshot.count);
  spareMessages += folder.snapshot.count;
  for (const oldest of spare.keys()) {
    if (oldest === folder || (spare.size <= MAX_SPARE_FOLDERS && spareMessages <= MAX_SPARE_MESSAGES)) break;
    takeFromSpare(oldest);
    // A refresh that is under way would start to watch it again.
    void oldest.idle().then(() => holders.has(oldest) || spare.has(oldest) || oldest.close());
  }
}
