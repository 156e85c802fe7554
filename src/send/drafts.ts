// The files of submitted messages, in Draft-Folder or as the single file `draft`: how they get and change names.
import { hash } from 'node:crypto';
import fs from 'node:fs';
import path from 'node:path';
import type { Profile } from '../config/profile.ts';
import { ensureDirectory, folderPath, linkAsMessage, messagePath, nextNumber, statMessage } from '../mh/folder.ts';
import { LockTimeout } from '../mh/lock.ts';
import { NewMessage } from '../mh/new-message.ts';
import { ensureStateDirectory, lockState, statePath } from '../mh/state.ts';
import { errorCode, ifExists } from '../system/errors.ts';
import { readBounded, replaceFile, syncPath, temporaryPath } from '../system/files.ts';
import type { Envelope } from './envelope.ts';
import { SmtpError } from './errors.ts';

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

/** Gives `source` a name of the form STEM-DATE-TIME, and resolves with it once it is on disk. */
async function linkWithDate(source: string, stem: string): Promise<string> {
  const dated = `${stem}-${new Date().toISOString().replace(/[-:]|\..*/g, '')}`;
  let name = dated;
  for (let attempt = 2; !tryLink(source, name); attempt++) name = `${dated}-${attempt}`;
  await syncPath(path.dirname(name));
  return name;
}

/** An unsent draft may be a person's work, or mail that we accepted. It becomes draft.unsent-DATE-TIME. */
async function moveAside(file: string): Promise<void> {
  await linkWithDate(file, `${file}.unsent`);
  fs.unlinkSync(file);
}

const DRAFT_NAME = /^(\d+|draft(\.unsent-.*)?)$/;

/** The name that a draft has by now, which may be that of a backup. */
export function findDraft(directory: string, ino: number): string | undefined {
  const names = ifExists(() => fs.readdirSync(directory)) ?? [];
  return [...names.filter((name) => DRAFT_NAME.test(name)), ...names.filter((name) => /^[,#]/.test(name))]
    .map((name) => path.join(directory, name))
    .find((file) => fs.lstatSync(file, { throwIfNoEntry: false })?.ino === ino);
}

/**
 * Makes sure that mail which may not have been sent is a draft, and resolves with its name. send may have made it a
 * backup, which the next message would replace. `fd` is the open draft, for when it has lost its name altogether.
 */
export async function keepDraft(profile: Profile, file: string, fd?: number): Promise<string> {
  const directory = path.dirname(file);
  const { ino } = fd === undefined ? fs.statSync(file) : fs.fstatSync(fd);
  const found = fs.lstatSync(file, { throwIfNoEntry: false })?.ino === ino ? file : findDraft(directory, ino);
  if (found !== undefined && DRAFT_NAME.test(path.basename(found))) return found;
  let source = found;
  if (source === undefined) {
    source = temporaryPath(directory);
    await fs.promises.copyFile(`/proc/self/fd/${fd}`, source);
    await syncPath(source);
  }
  const kept =
    directory === profile.mhDirectory
      ? await linkWithDate(source, path.join(directory, 'draft.unsent'))
      : messagePath(directory, linkAsMessage(source, directory, nextNumber(directory)));
  await syncPath(directory);
  fs.rmSync(source, { force: true });
  return kept;
}

/** Gives the backup of a sent draft a name that the next message does not take. That needs no room on the disk. */
export async function keepUnfiled(file: string, fd: number): Promise<string | undefined> {
  const backup = findDraft(path.dirname(file), fs.fstatSync(fd).ino);
  return backup && linkWithDate(backup, path.join(path.dirname(file), 'sent.unfiled'));
}

/** Turns a sent draft into a backup. It does not reject, since to report a failure would have the mail sent twice. */
export async function keepAsBackup(file: string, ino: number): Promise<void> {
  try {
    if (fs.statSync(file).ino !== ino) return;
    fs.renameSync(file, path.join(path.dirname(file), `,${path.basename(file)}`));
    await syncPath(path.dirname(file));
  } catch {
    // The draft stays under its name.
  }
}

// A client that was told of a failure tries again, maybe for days. Each try replaces the draft of the one before.
const FAILURE_MAGIC = 'mhpopd-failed-draft 1';

/** The same for each try. `identity` is the client's Message-ID, or else a digest of the message. */
export function retryKey(identity: string, { from, to }: Envelope): string {
  return hash('sha256', JSON.stringify([identity, from, to.toSorted()])).slice(0, 32);
}

const recordPath = (profile: Profile, key: string): string => statePath(profile, `${key}.failed`);

/** Identifies a draft through a rename, but not through an edit: one that the user has worked on is theirs. */
const signature = ({ ino, size, mtimeMs }: fs.Stats): string => `${FAILURE_MAGIC} ${ino} ${size} ${mtimeMs}\n`;

export async function rememberFailure(profile: Profile, key: string, draft: string): Promise<void> {
  await ensureStateDirectory(profile);
  await replaceFile(recordPath(profile, key), signature(fs.statSync(draft)), 0o600);
}

/** Removes the draft of an earlier try, if there is one. The new draft is on disk by now. */
export function removeEarlierTry(profile: Profile, key: string, draft: string): void {
  const record = recordPath(profile, key);
  if (!fs.existsSync(record)) return;
  try {
    const wanted = readBounded(record, 1024).data.toString();
    const earlier = findDraft(path.dirname(draft), Number(wanted.split(' ')[2]));
    if (earlier !== undefined && earlier !== draft && signature(fs.lstatSync(earlier)) === wanted) fs.rmSync(earlier);
    fs.rmSync(record);
  } catch {
    // One draft too many is no reason to hold up the mail.
  }
}
