// Lists, creates, renames and deletes folders. Names are relative to the MH directory, with `/` between levels.
import fs from 'node:fs';
import path from 'node:path';
import type { Profile } from '../config/profile.ts';
import { contextFile } from '../mh/context.ts';
import { toStored, updateDataFile } from '../mh/data-file.ts';
import { ensureDirectory, folderPath, messageNumber } from '../mh/folder.ts';
import { OVERWRITERS, waitForMh } from '../mh/overwriters.ts';
import { DirectoryReader } from '../system/directory-reader.ts';
import { errorCode, ifExists } from '../system/errors.ts';
import { fileVersion, syncPath, TEMPORARY_PREFIX } from '../system/files.ts';
import { Pace } from '../system/pace.ts';
import { type Folder, openFolder } from './folder.ts';
import { type Remover, remove } from './remove.ts';

/** The request cannot be met as it stands. */
export class FolderRefusal extends Error {
  readonly reason: 'exists' | 'missing' | 'in use' | 'has folders';

  constructor(reason: FolderRefusal['reason'], message: string) {
    super(message);
    this.reason = reason;
  }
}

/** Each directory's entries that may be folders, for as long as it is unchanged. A large one is slow to read. */
let listed = new Map<string, { version: string | undefined; names: string[] }>();

/** Whether this can be one level of a folder's name. MH's backups start with `,` or `#`. */
export function isFolderName(name: string): boolean {
  return /^[^.,#]/.test(name) && !/[\p{Cc}/\ufffd]/u.test(name) && Buffer.byteLength(name) <= 255;
}

/** Every folder whose directory `isAllowed`. A symbolic link is followed unless it leads back to where we have come from. */
export async function listFolders(
  profile: Profile,
  isAllowed: (name: string, real: string) => boolean,
): Promise<string[]> {
  const found: string[] = [];
  const before = listed;
  const now: typeof listed = new Map();
  const pace = new Pace();
  const visit = async (prefix: string, real: string, above: readonly string[]): Promise<void> => {
    const version = fileVersion(real);
    const kept = now.get(real) ?? before.get(real);
    const names = version !== undefined && kept?.version === version ? kept.names : possibleFolders(real);
    const wasVisited = now.has(real);
    now.set(real, { version, names });
    for (const name of names) {
      const target = realDirectory(path.join(real, name));
      const isLink = target !== path.join(real, name);
      // Links below a second name of a folder are not followed, or links among a few folders would give names without number.
      if (!target || above.includes(target) || (isLink && wasVisited) || !isAllowed(prefix + name, target)) continue;
      found.push(prefix + name);
      if (pace.isDue) await pace.rest();
      await visit(`${prefix}${name}/`, target, [...above, target]);
    }
  };
  const top = realDirectory(profile.mhDirectory);
  if (top) await visit('', top, [top]);
  listed = now;
  return found;
}

/** Undefined where the name leads to no directory. */
export function realDirectory(file: string): string | undefined {
  try {
    return fs.statSync(file, { throwIfNoEntry: false })?.isDirectory() ? fs.realpathSync.native(file) : undefined;
  } catch (error) {
    if (['ELOOP', 'EACCES', 'ENOTDIR', 'ENOENT', 'ENAMETOOLONG'].includes(errorCode(error) ?? '')) return undefined;
    throw error;
  }
}

function possibleFolders(directory: string): string[] {
  const names: string[] = [];
  try {
    const reader = new DirectoryReader(directory);
    try {
      reader.list(
        (bytes, start, isFile) => void (isFile || names.push(bytes.toString('utf8', start, bytes.indexOf(0, start)))),
      );
    } finally {
      reader.close();
    }
  } catch (error) {
    if (errorCode(error) !== 'EACCES' && errorCode(error) !== 'ENOENT') throw error;
  }
  return names.filter(isFolderName).sort();
}

/** Creates its missing parents too. */
export async function createFolder(profile: Profile, name: string): Promise<void> {
  requireFree(profile, name);
  await ensureDirectory(profile, folderPath(profile, name));
}

function requireFree(profile: Profile, name: string): void {
  if (realDirectory(folderPath(profile, name))) throw new FolderRefusal('exists', 'that folder exists already');
  for (let each = name; each !== '.'; each = path.dirname(each)) {
    const file = folderPath(profile, each);
    if (!ifExists(() => fs.lstatSync(file)) || realDirectory(file)) continue;
    const holder = messageNumber(path.basename(file)) === undefined ? 'a file' : 'a message';
    throw new FolderRefusal('in use', `${holder} has the name ${each}`);
  }
}

/** Takes the folders below it along, each with its ids, flags and private sequences. */
export async function renameFolder(profile: Profile, from: string, to: string): Promise<void> {
  const [source, target] = [from, to].map((name) => folderPath(profile, name));
  if (!realDirectory(source)) throw new FolderRefusal('missing', 'there is no such folder');
  requireFree(profile, to);
  if (target.startsWith(`${source}/`)) throw new FolderRefusal('in use', 'a folder cannot go inside itself');
  const isBelow = (name: string): boolean => `${name}/`.startsWith(`${from}/`);
  const names = (await listFolders(profile, (name) => isBelow(name) || from.startsWith(`${name}/`))).filter(isBelow);
  await ensureDirectory(profile, path.dirname(target));

  // The records first: one without its folder does no harm.
  for (const name of names) {
    const folder = openFolder(profile, name);
    await waitForMh(OVERWRITERS, folder.directory);
    if (fs.existsSync(folder.record.file)) await copyRecord(folder, openFolder(profile, to + name.slice(from.length)));
  }
  // A relative link would lead elsewhere from its new place.
  if (fs.lstatSync(source).isSymbolicLink() && path.dirname(source) !== path.dirname(target)) {
    fs.symlinkSync(fs.realpathSync(source), target);
    fs.unlinkSync(source);
  } else {
    fs.renameSync(source, target);
  }
  await Promise.all([source, target].map((each) => syncPath(path.dirname(each))));
  for (const name of names) await dropRecord(openFolder(profile, name));

  const [oldPath, newPath] = [source, target].map((each) => `-${toStored(each)}`);
  await updateDataFile(profile, contextFile(profile), (entries) =>
    entries.map(({ name, value }) => {
      const at = name?.startsWith('atr-') ? `${name}/`.indexOf(`${oldPath}/`) : -1;
      return { name: name && at !== -1 ? name.slice(0, at) + newPath + name.slice(at + oldPath.length) : name, value };
    }),
  );
}

async function copyRecord(from: Folder, to: Folder): Promise<void> {
  const snapshot = await from.refresh({ quick: true });
  const { counters } = from.record;
  to.isTracked = true;
  await to.locked(() => to.adopt(snapshot, counters));
}

/** Its lock file stays, and remembers the generation. */
function dropRecord(folder: Folder): Promise<void> {
  return folder.locked(async () => {
    fs.rmSync(folder.record.file, { force: true });
    folder.survey.reset();
  });
}

/**
 * Removes a folder's messages as `remover` does, and then the folder with its backups and sequences. One with folders
 * below it, or with a file that is neither MH's nor ours, is refused. A symbolic link goes, and what it leads to stays.
 */
export async function deleteFolder(folder: Folder, remover: Remover): Promise<void> {
  const { directory, profile } = folder;
  if (!realDirectory(directory)) throw new FolderRefusal('missing', 'there is no such folder');
  if (fs.lstatSync(directory).isSymbolicLink()) {
    fs.unlinkSync(directory);
  } else {
    await waitForMh(OVERWRITERS, directory);
    const isState = (name: string): boolean =>
      /^[,#]\d+$/.test(name) || name === profile.settings.mhSequences || name.startsWith(TEMPORARY_PREFIX);
    const snapshot = await folder.refresh();
    const numbers = new Set(snapshot.column('number'));
    for (const entry of fs.readdirSync(directory, { withFileTypes: true })) {
      if (entry.isDirectory())
        throw new FolderRefusal('has folders', `it holds the folder ${entry.name}; delete that first`);
      if (isState(entry.name) || numbers.has(messageNumber(entry.name) ?? 0)) continue;
      throw new FolderRefusal('in use', `it holds the file ${entry.name}, which is no message that can be read`);
    }
    const left = await remove(folder, [...snapshot], 'unlink' in remover || remover.isRmm ? { unlink: true } : remover);
    const names = fs.readdirSync(directory);
    if (left.length > 0 || !names.every(isState)) throw new FolderRefusal('in use', 'it still holds mail; try again');
    for (const name of names) fs.rmSync(path.join(directory, name), { force: true });
    fs.rmdirSync(directory);
  }
  await syncPath(path.dirname(directory));
  await dropRecord(folder);
}
