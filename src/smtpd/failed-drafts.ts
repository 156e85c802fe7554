// A client that was told of a failure tries again, maybe for days. Each try replaces the draft of the one before.
import { hash } from 'node:crypto';
import fs from 'node:fs';
import path from 'node:path';
import type { Profile } from '../config/profile.ts';
import type { Envelope } from '../mh/send/envelope.ts';
import { ensureStateDirectory, statePath } from '../mh/state.ts';
import { ifExists } from '../system/errors.ts';
import { readBounded, replaceFile } from '../system/files.ts';

const MAGIC = 'mhpopd-failed-draft 1';

/** The same for each try. `identity` is the client's Message-ID, or else a digest of the message. */
export function retryKey(identity: string, { from, to }: Envelope): string {
  return hash('sha256', JSON.stringify([identity, from, to.toSorted()])).slice(0, 32);
}

const recordPath = (profile: Profile, key: string): string => statePath(profile, `${key}.failed`);

// It holds through a rename, and not through an edit: a draft that the user has worked on is theirs.
const signature = ({ ino, size, mtimeMs }: fs.Stats): string => `${MAGIC} ${ino} ${size} ${mtimeMs}\n`;

export async function rememberFailure(profile: Profile, key: string, draft: string): Promise<void> {
  await ensureStateDirectory(profile);
  await replaceFile(recordPath(profile, key), signature(fs.statSync(draft)), 0o600);
}

/** Removes the draft of an earlier try, if there is one. The new draft is on disk by now. */
export function removeEarlierTry(profile: Profile, key: string, draft: string): void {
  const record = recordPath(profile, key);
  if (!fs.existsSync(record)) return;
  const wanted = readBounded(record, 1024).data.toString();
  const directory = path.dirname(draft);
  for (const name of fs.readdirSync(directory)) {
    const file = path.join(directory, name);
    if (file === draft || !/^(\d+|draft\.unsent-.*)$/.test(name)) continue;
    const stats = ifExists(() => fs.lstatSync(file));
    if (stats && signature(stats) === wanted) fs.rmSync(file, { force: true });
  }
  fs.rmSync(record, { force: true });
}
