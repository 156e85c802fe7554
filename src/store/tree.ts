// Lists, creates, renames and deletes folders. Names are relative to the MH directory, with `/` between levels.
import fs from 'node:fs';
import path from 'node:path';
import type { Profile } from '../config/profile.ts';
import { contextFile } from '../mh/context.ts';
import { type DataEntry, fromStored, toStored, updateDataFile } from '../mh/data-file.ts';
import { ensureDirectory, folderPath, listMessages, messageNumber } from '../mh/folder.ts';
import { OVERWRITERS, waitForMh } from '../mh/overwriters.ts';
import { listDirectory, lstatPath, statPath } from '../system/directory-reader.ts';
import { ifExists, ifPossible, ignoring, UNREACHABLE } from '../system/errors.ts';
import { fileVersion } from '../system/file-version.ts';
import { replaceFile, syncPath, TEMPORARY_PREFIX } from '../system/files.ts';
import { Mutex } from '../system/mutex.ts';
import { Pace } from '../system/pace.ts';
import { type Folder, openFolder } from './folder.ts';
import { type Remover, remove } from './remove.ts';

/** The request cannot be met as it stands. */
export class FolderRefusal extends Error {
  readonly reason: 'exists' | 'missing' | 'in use';

  constructor(reason: FolderRefusal['reason'], message: string) {
    super(message);
    this.reason = reason;
  }
}

/** Each directory's entries that may be folders, for as long as it is unchanged. A large one is slow to read. */
let listed = new Map<string, { version: string | undefined; names: string[] }>();

const renames = new Mutex();

/** An empty file in the directory of a deleted folder, which stays for the sake of the folders below it. */
const DELETED_MARKER = '.mhpopd.noselect';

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
      const target = realEntry(real, name);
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
  return ignoring(UNREACHABLE, () => (statPath(file)?.kind === 'directory' ? fs.realpathSync.native(file) : undefined));
}

/** The same for one name in a directory that has no links in its path, with one system call in place of many. */
export function realEntry(parent: string, name: string): string | undefined {
  const file = path.join(parent, name);
  const kind = ignoring(UNREACHABLE, () => lstatPath(file)?.kind);
  if (kind === 'symlink') return realDirectory(file);
  return kind === 'directory' ? file : undefined;
}

export function isDirectory(file: string): boolean {
  return ignoring(UNREACHABLE, () => statPath(file)?.kind) === 'directory';
}

function possibleFolders(directory: string): string[] {
  const names: string[] = [];
  ignoring(UNREACHABLE, () =>
    listDirectory(directory, (bytes, start, isFile) => {
      if (!isFile) names.push(bytes.toString('utf8', start, bytes.indexOf(0, start)));
    }),
  );
  return names.filter(isFolderName).sort();
}

/** Whether this is only what `deleteFolder` left. A message that is filed there makes it a folder again. */
export function isDeleted(directory: string): boolean {
  const marker = path.join(directory, DELETED_MARKER);
  if (!fs.existsSync(marker)) return false;
  if (ignoring(UNREACHABLE, () => listMessages(directory).length) === 0) return true;
  // Or the folder would vanish when its last message is removed. If this fails, the next look tries again.
  ifPossible(() => fs.unlinkSync(marker));
  return false;
}

/** Creates its missing parents too. */
export async function createFolder(profile: Profile, name: string): Promise<void> {
  if (!isDeleted(folderPath(profile, name))) requireFree(profile, name);
  await ensureFolder(profile, name);
}

/** The same, for a folder that may exist already. */
export async function ensureFolder(profile: Profile, name: string): Promise<void> {
  const directory = folderPath(profile, name);
  await ensureDirectory(profile, directory);
  if (!isDeleted(directory)) return;
  fs.rmSync(path.join(directory, DELETED_MARKER), { force: true });
  await syncPath(directory);
}

/** Frees the name of a deleted folder whose directory holds nothing any more but the marker. */
function removeIfSpent(directory: string): void {
  if (!isDeleted(directory) || fs.lstatSync(directory).isSymbolicLink() || fs.readdirSync(directory).length > 1) return;
  fs.unlinkSync(path.join(directory, DELETED_MARKER));
  fs.rmdirSync(directory);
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
export function renameFolder(profile: Profile, from: string, to: string): Promise<void> {
  // Each rename holds several folders' locks, so two at once could wait for each other.
  return renames.run(async () => {
    const source = folderPath(profile, from);
    const target = folderPath(profile, to);
    if (!realDirectory(source)) throw new FolderRefusal('missing', 'there is no such folder');
    removeIfSpent(target);
    requireFree(profile, to);
    if (target.startsWith(`${source}/`)) throw new FolderRefusal('in use', 'a folder cannot go inside itself');
    const isBelow = (name: string): boolean => `${name}/`.startsWith(`${from}/`);
    const names = (await listFolders(profile, (name) => isBelow(name) || from.startsWith(`${name}/`))).filter(isBelow);
    await ensureDirectory(profile, path.dirname(target));
    for (const name of names) await waitForMh(OVERWRITERS, folderPath(profile, name));

    // Each record is copied first, since one without its folder does no harm. Its lock is held until the folder has
    // moved, or a change in between would be lost, and its ids given again.
    const moveFrom = async (index: number): Promise<void> => {
      if (index === names.length) return moveDirectory(source, target);
      const folder = openFolder(profile, names[index]);
      const successor = openFolder(profile, to + names[index].slice(from.length));
      folder.isTracked ||= fs.existsSync(folder.record.file);
      await folder.locked(async () => {
        if (folder.isTracked) await copyRecord(folder, successor);
        await moveFrom(index + 1);
        dropRecord(folder);
      });
    };
    await moveFrom(0);
    await followInContext(profile, from, to);
  });
}

async function copyRecord(from: Folder, to: Folder): Promise<void> {
  await from.update();
  // Its inotify watch would go along with the directory, and keep the successor from having one.
  from.survey.reset();
  to.isTracked = true;
  await to.locked(() => to.adopt(from.snapshot, from.record.counters));
  await to.record.sync();
  to.close();
}

async function moveDirectory(source: string, target: string): Promise<void> {
  // A relative link would lead elsewhere from its new place.
  if (fs.lstatSync(source).isSymbolicLink() && path.dirname(source) !== path.dirname(target)) {
    fs.symlinkSync(fs.realpathSync(source), target);
    fs.unlinkSync(source);
  } else {
    fs.renameSync(source, target);
  }
  await Promise.all([source, target].map((each) => syncPath(path.dirname(each))));
}

/** Within `locked`. The lock file stays, and remembers the generation. */
function dropRecord(folder: Folder): void {
  fs.rmSync(folder.record.file, { force: true });
  folder.close();
}

/** Has the private sequences and the current folder follow a folder to its new name. With none, they go. */
function followInContext(profile: Profile, from: string, to?: string, { withChildren = true } = {}): Promise<void> {
  const suffixOf = (name: string): string => `-${toStored(folderPath(profile, name))}`;
  const follow = ({ name, value }: DataEntry): DataEntry | [] => {
    if (name?.toLowerCase() === 'current-folder' && `${fromStored(value)}/`.startsWith(`${from}/`)) {
      if (!withChildren && fromStored(value) !== from) return { name, value };
      const current = to === undefined ? profile.settings.inbox : to + fromStored(value).slice(from.length);
      return { name, value: toStored(current) };
    }
    const at = name?.startsWith('atr-') ? `${name}/`.indexOf(`${suffixOf(from)}/`) : -1;
    if (name === undefined || at === -1) return { name, value };
    if (!withChildren && !name.endsWith(suffixOf(from))) return { name, value };
    if (to === undefined) return [];
    return { name: name.slice(0, at) + suffixOf(to) + name.slice(at + suffixOf(from).length), value };
  };
  return updateDataFile(profile, contextFile(profile), (entries) => entries.flatMap(follow));
}

/**
 * Removes a folder's messages as `remover` does, and then the folder with its backups and sequences. If there are folders
 * below it, its directory stays for them, marked as deleted. A folder with a file that is neither MH's nor ours is
 * refused. A symbolic link goes, and what it leads to stays.
 */
export async function deleteFolder(folder: Folder, remover: Remover, alive?: () => void): Promise<void> {
  const { directory, profile } = folder;
  const name = path.relative(profile.mhDirectory, directory);
  if (!realDirectory(directory)) throw new FolderRefusal('missing', 'there is no such folder');
  if (fs.lstatSync(directory).isSymbolicLink()) {
    fs.unlinkSync(directory);
  } else {
    if (isDeleted(directory) && hasFolders(directory)) throw new FolderRefusal('missing', 'there is no such folder');
    await emptyFolder(folder, remover, alive);
    if (hasFolders(directory)) {
      await replaceFile(path.join(directory, DELETED_MARKER), '', 0o600);
      await folder.locked(async () => fs.rmSync(folder.record.file, { force: true }));
      return followInContext(profile, name, undefined, { withChildren: false });
    }
    fs.rmdirSync(directory);
  }
  await syncPath(path.dirname(directory));
  await folder.locked(async () => dropRecord(folder));
  await followInContext(profile, name);
}

/** Leaves nothing in it but the folders below it. */
async function emptyFolder(folder: Folder, remover: Remover, alive?: () => void): Promise<void> {
  const { directory, profile } = folder;
  await waitForMh(OVERWRITERS, directory);
  const isState = (name: string): boolean =>
    /^([,#]\d+|\.xmhcache)$/.test(name) ||
    [profile.settings.mhSequences, DELETED_MARKER].includes(name) ||
    name.startsWith(TEMPORARY_PREFIX);
  const ownEntries = (): fs.Dirent[] =>
    fs.readdirSync(directory, { withFileTypes: true }).filter((entry) => !isSubfolder(directory, entry));
  const snapshot = await folder.refresh();
  const numbers = new Set(snapshot.column('number'));
  for (const entry of ownEntries()) {
    // It is not named, since the caller's client is not to know of it.
    if (!entry.isFile() && realDirectory(path.join(directory, entry.name)))
      throw new FolderRefusal('in use', 'it holds a directory that is no folder');
    if (isState(entry.name) || numbers.has(messageNumber(entry.name) ?? 0)) continue;
    throw new FolderRefusal('in use', `it holds the file ${entry.name}, which is no message that can be read`);
  }
  // Backups would go with the folder anyway.
  const isOurs = 'unlink' in remover || (remover.isRmm && !profile.mhEntries.has('rmmproc'));
  const left = await remove(folder, [...snapshot], isOurs ? { unlink: true } : remover, { alive });
  const names = ownEntries().map(({ name }) => name);
  if (left.length > 0 || !names.every(isState)) throw new FolderRefusal('in use', 'it still holds mail; try again');
  for (const name of names) fs.rmSync(path.join(directory, name), { force: true });
}

function isSubfolder(directory: string, entry: fs.Dirent): boolean {
  return !entry.isFile() && isFolderName(entry.name) && isDirectory(path.join(directory, entry.name));
}

function hasFolders(directory: string): boolean {
  return possibleFolders(directory).some((name) => isDirectory(path.join(directory, name)));
}
