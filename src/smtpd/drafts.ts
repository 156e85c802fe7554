// Where a submitted message is kept: in Draft-Folder, or as the single file `draft`.
import fs from 'node:fs';
import path from 'node:path';
import type { Profile } from '../config/profile.ts';
import { ensureDirectory, folderPath, messagePath, nextNumber, statMessage } from '../mh/folder.ts';
import { LockTimeout } from '../mh/lock.ts';
import { NewMessage } from '../mh/new-message.ts';
import { lockState } from '../mh/state.ts';
import { errorCode } from '../system/errors.ts';
import { syncPath } from '../system/files.ts';
import { SmtpError } from './channel.ts';

export interface Draft {
  file: string;
  /** Call it once the draft is no longer being sent. */
  release(): void;
}

export async function startDraft(profile: Profile): Promise<NewMessage> {
  const directory = folderPath(profile, profile.settings.draftFolder ?? '');
  await ensureDirectory(profile, directory);
  return new NewMessage(directory, profile.settings.msgProtect);
}

/** The number of our latest draft in each folder. While that is there, the folder need not be read for the next. */
const latest = new Map<string, number>();

/** Resolves once the draft and its name are on disk. */
export async function commitDraft(profile: Profile, message: NewMessage): Promise<Draft> {
  const { directory } = message;
  await message.seal();
  if (profile.settings.draftFolder === undefined) return commitSingleDraft(profile, message);
  const previous = latest.get(directory);
  const next = previous !== undefined && statMessage(directory, previous) ? previous + 1 : nextNumber(directory);
  // Noted before the commit's sync, during which other drafts come.
  latest.set(directory, next);
  const number = await message.commit(next);
  if (number > next) latest.set(directory, number);
  return { file: messagePath(directory, number), release() {} };
}

async function commitSingleDraft(profile: Profile, message: NewMessage): Promise<Draft> {
  const lock = await lockState(profile, 'draft').catch((error) => {
    if (!(error instanceof LockTimeout)) throw error;
    throw new SmtpError(451, '4.3.0 your last message is still being sent; set Draft-Folder to send several at once');
  });
  try {
    const file = path.join(message.directory, 'draft');
    while (!tryLink(message.temporary, file)) await moveAside(file);
    message.abort();
    await syncPath(message.directory);
    return { file, release: lock.release };
  } catch (error) {
    lock.release();
    throw error;
  }
}

function tryLink(source: string, name: string): boolean {
  try {
    fs.linkSync(source, name);
    return true;
  } catch (error) {
    if (errorCode(error) === 'EEXIST') return false;
    throw error;
  }
}

/** An unsent draft may be a person's work, or mail that we accepted. It becomes draft.unsent-DATE-TIME. */
async function moveAside(file: string): Promise<void> {
  const stem = `${file}.unsent-${new Date().toISOString().replace(/[-:]|\..*/g, '')}`;
  let name = stem;
  for (let attempt = 2; !tryLink(file, name); attempt++) name = `${stem}-${attempt}`;
  await syncPath(path.dirname(file));
  fs.unlinkSync(file);
}
