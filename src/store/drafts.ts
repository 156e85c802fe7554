// How a draft gets and changes its name, in Draft-Folder or as the single file `draft` in the MH directory.

import fs from 'node:fs';
import path from 'node:path';
import type { Profile } from '../config/profile.ts';
import { messageNumber, messagePath } from '../mh/folder.ts';
import { lstatPath, statPath } from '../system/directory-reader.ts';
import { errorCode, ifExists } from '../system/errors.ts';
import { syncPath, temporaryPath } from '../system/files.ts';
import { openFolder } from './folder.ts';
import { Flag, fileOf } from './message.ts';
import { append, NewMessage } from './new-message.ts';
import { copyFiles, findFile } from './outside-files.ts';
import { remove } from './remove.ts';

export function startDraft(profile: Profile): Promise<NewMessage> {
  return NewMessage.create(openFolder(profile, profile.settings.draftFolder ?? ''), {
    origin: 'server',
    flags: Flag.seen,
  });
}

/** Resolves with the draft's name once that is on disk. An earlier single `draft` becomes draft.unsent-DATE-TIME. */
export async function commitDraft(profile: Profile, message: NewMessage): Promise<string> {
  const directory = path.dirname(message.temporary);
  if (directory !== profile.mhDirectory) {
    const [{ number }] = await append(openFolder(profile, directory), [message]);
    return messagePath(directory, number);
  }
  const file = path.join(directory, 'draft');
  await message.seal();
  while (!tryLink(message.temporary, file)) {
    // It may be a person's work, or mail that we accepted.
    await linkWithDate(file, `${file}.unsent`);
    fs.unlinkSync(file);
  }
  message.discard();
  await syncPath(directory);
  return file;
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

const DRAFT_NAME = /^(\d+|draft(\.unsent-.*)?)$/;

/** The name that a draft has by now, which may be that of a backup. `former` is looked at first. */
export function findDraft(directory: string, ino: number, former?: string): string | undefined {
  if (former !== undefined && lstatPath(former)?.ino === ino) return former;
  const names = ifExists(() => fs.readdirSync(directory)) ?? [];
  return [...names.filter((name) => DRAFT_NAME.test(name)), ...names.filter((name) => /^[,#]/.test(name))]
    .map((name) => path.join(directory, name))
    .find((file) => lstatPath(file)?.ino === ino);
}

/**
 * Makes sure that mail which may not have been sent is a draft, and resolves with its name. send may have made it a
 * backup, which the next message would replace. `fd` is the open draft, for when it has lost its name altogether.
 */
export async function keepDraft(profile: Profile, file: string, fd?: number): Promise<string> {
  const directory = path.dirname(file);
  const { ino } = fd === undefined ? fs.statSync(file) : fs.fstatSync(fd);
  const found = findDraft(directory, ino, file);
  if (found !== undefined && DRAFT_NAME.test(path.basename(found))) return found;
  const source = found ?? temporaryPath(directory);
  if (found === undefined) {
    await fs.promises.copyFile(`/proc/self/fd/${fd}`, source);
    await syncPath(source);
  }
  const kept =
    directory === profile.mhDirectory
      ? await linkWithDate(source, path.join(directory, 'draft.unsent'))
      : await linkAsDraft(profile, source);
  fs.rmSync(source, { force: true });
  return kept;
}

async function linkAsDraft(profile: Profile, file: string): Promise<string> {
  const directory = path.dirname(file);
  const [draft] = await copyFiles([findFile(file)], openFolder(profile, directory));
  if (!draft) throw new Error(`${file} changed while it was being kept as a draft`);
  return messagePath(directory, draft.number);
}

/** Gives the backup of a sent draft a name that the next message does not take. That needs no room on the disk. */
export async function keepUnfiled(file: string, fd: number): Promise<string | undefined> {
  const backup = findDraft(path.dirname(file), fs.fstatSync(fd).ino);
  return backup && linkWithDate(backup, path.join(path.dirname(file), 'sent.unfiled'));
}

/**
 * Turns a draft into a backup, or with `unlink` removes it for good. It does not reject: to report a failure would have
 * the mail sent twice.
 */
export async function removeDraft(profile: Profile, file: string, stats: fs.Stats, unlink = false): Promise<void> {
  const directory = path.dirname(file);
  try {
    const found = statPath(file)?.ino === stats.ino ? file : findDraft(directory, stats.ino);
    const name = path.basename(found ?? '');
    const number = messageNumber(name);
    if (number !== undefined)
      return void (await remove(openFolder(profile, directory), [fileOf(number, stats)], { unlink }));
    if (found === undefined || (!unlink && /^[,#]/.test(name))) return;
    if (unlink) fs.unlinkSync(found);
    else fs.renameSync(found, path.join(directory, `,${name}`));
    await syncPath(directory);
  } catch {
    // It stays under its name.
  }
}
