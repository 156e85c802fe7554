// A hidden directory inside a folder, where new messages wait until all of them are on disk.
import fs from 'node:fs';
import path from 'node:path';
import { promisify } from 'node:util';
import { type LockedFile, lockFile } from '../mh/lock.ts';
import { errorCode, ifExists, ifPossible, ignoring, isMissing } from '../system/errors.ts';
import { syncPath, writeAll } from '../system/files.ts';
import { onInterrupt } from '../system/interrupt.ts';
import { Pace } from '../system/pace.ts';
import { syncFileSystem } from '../system/syncfs.ts';

/** Up to this many files are synced one by one, which does not wait for other programs' writes. */
const FEW = 64;
const SYNCS_AT_ONCE = 8;
/** ext4 searches a directory block from its start for each new name, so a file costs less in a small directory. */
const PER_DIRECTORY = 64;
/** Files that other threads create while this one writes, which saves a sixth of its time. */
const OPEN_AHEAD = 128;
/** To wake those threads costs as much as to create a file, so they are left alone until this few are ready. */
const OPEN_LOW = 32;
const FUSE_MAGIC = 0x65735546;
const ABANDONED_AFTER_MS = 24 * 3600_000;

const open = promisify(fs.open);

/** Its files are numbered from 0. */
export class Staging {
  readonly directory: string;
  /** The inode of each file. */
  readonly inodes: number[] = [];
  /** The file that is being written. It is open for reading too. */
  fd: number | undefined;
  private readonly mode: number;
  /** Shows that this run is alive. It also serves syncfs(2), which reports the write errors since it was opened. */
  private lock: LockedFile | undefined;
  private readonly opening: Promise<number>[] = [];
  private synced = 0;
  private readonly cancelUndo = onInterrupt(() => {
    // Each file that another thread is still creating can spoil one try.
    for (let tries = 0; tries <= OPEN_AHEAD && fs.existsSync(this.directory); tries++) {
      ignoring(['ENOTEMPTY'], () => fs.rmSync(this.directory, { recursive: true, force: true }));
    }
    removeIfEmpty(path.dirname(this.directory));
  });

  private constructor(folder: string, mode: number) {
    this.mode = mode;
    let directory: string | undefined;
    // Another run that ends removes the parent while it is empty.
    while (directory === undefined) {
      makeDirectory(parentIn(folder));
      directory = ifExists(() => fs.mkdtempSync(`${parentIn(folder)}/`));
    }
    this.directory = directory;
  }

  static async create(folder: string, mode: number): Promise<Staging> {
    const staging = new Staging(folder, mode);
    try {
      staging.lock = await lockFile(`${staging.directory}/lock`, { method: 'fcntl', createMode: 0o600 });
      // A lock file that is empty may be one whose maker has yet to lock it.
      writeAll(staging.lock.fd, Buffer.from('\n'));
      return staging;
    } catch (error) {
      await staging.remove();
      throw error;
    }
  }

  path(index: number): string {
    return `${this.directory}/d${Math.floor(index / PER_DIRECTORY)}/${index}`;
  }

  /** Starts the next file, and gives its descriptor. */
  async startFile(): Promise<number> {
    const index = this.inodes.length;
    const ahead = index < FEW ? 1 : OPEN_AHEAD;
    const wanted = this.opening.length < OPEN_LOW ? ahead : 0;
    while (this.opening.length < wanted) {
      const next = index + this.opening.length;
      if (next % PER_DIRECTORY === 0) fs.mkdirSync(path.dirname(this.path(next)));
      const opened = open(this.path(next), 'wx+', this.mode);
      // It fails only the run that comes to need it.
      opened.catch(() => {});
      this.opening.push(opened);
    }
    const fd = (await this.opening.shift()) as number;
    this.fd = fd;
    const { ino, mode } = fs.fstatSync(fd);
    if ((mode & 0o7777) !== this.mode) fs.fchmodSync(fd, this.mode);
    this.inodes.push(ino);
    return fd;
  }

  endFile(): void {
    const { fd } = this;
    this.fd = undefined;
    if (fd !== undefined) fs.closeSync(fd);
  }

  /** Resolves once every file is on disk. */
  async sync(): Promise<void> {
    const { length } = this.inodes;
    await syncFiles(length - this.synced, (index) => this.path(this.synced + index), this.lock?.fd);
    this.synced = length;
  }

  async remove(): Promise<void> {
    try {
      this.endFile();
      for (const opened of this.opening.splice(0)) await opened.then(fs.closeSync, () => {});
      await removeTree(this.directory, 'lock');
    } finally {
      this.cancelUndo();
      this.lock?.release();
    }
    // On NFS a file that is open would keep the directory from going.
    await removeTree(this.directory);
    removeIfEmpty(path.dirname(this.directory));
  }
}

/** Syncs files. Given `fd`, a descriptor on their file system, it syncs many at once with all else that is there. */
export async function syncFiles(count: number, pathOf: (index: number) => string, fd?: number): Promise<void> {
  // FUSE answers syncfs without asking the file system's program.
  if (count > FEW && fd !== undefined && fs.statfsSync(`/proc/self/fd/${fd}`).type !== FUSE_MAGIC) {
    return syncFileSystem(fd);
  }
  for (let start = 0; start < count; start += SYNCS_AT_ONCE) {
    const length = Math.min(SYNCS_AT_ONCE, count - start);
    await Promise.all(Array.from({ length }, (_, index) => syncPath(pathOf(start + index))));
  }
}

const parentIn = (folder: string): string => path.join(folder, `.mhpopd-inc.${process.geteuid?.()}`);

/** Removes what a run left in the folder when it was killed. */
export async function clearAbandoned(folder: string): Promise<void> {
  const parent = parentIn(folder);
  if (!fs.existsSync(parent) || !ifExists(() => fs.lstatSync(parent))?.isDirectory()) return;
  for (const name of ifExists(() => fs.readdirSync(parent)) ?? []) await removeIfAbandoned(path.join(parent, name));
  removeIfEmpty(parent);
}

function makeDirectory(directory: string): void {
  try {
    fs.mkdirSync(directory, 0o700);
  } catch (error) {
    if (errorCode(error) !== 'EEXIST' || fs.lstatSync(directory, { throwIfNoEntry: false })?.isSymbolicLink())
      throw error;
  }
}

/** Another run may be using it. */
function removeIfEmpty(directory: string): void {
  ifPossible(() => fs.rmdirSync(directory));
}

async function removeIfAbandoned(directory: string): Promise<void> {
  try {
    const stats = fs.lstatSync(directory);
    if (!stats.isDirectory()) return;
    if (fs.statSync(`${directory}/lock`, { throwIfNoEntry: false })?.size) {
      const lock = await lockFile(`${directory}/lock`, { method: 'fcntl', waitMs: 0 });
      await removeTree(directory, 'lock').finally(lock.release);
    } else if (Date.now() - stats.mtimeMs < ABANDONED_AFTER_MS) {
      return;
    }
    await removeTree(directory);
  } catch {
    // Its owner is alive, or someone else removed it. Neither keeps new mail from being stored.
  }
}

/** Removes a directory, or with `spare` all in it but that name. Unlike fs.rm it holds no list of the files. */
async function removeTree(directory: string, spare?: string): Promise<void> {
  const pace = new Pace();
  const entries = ifExists(() => fs.opendirSync(directory, { bufferSize: 1024 }));
  if (!entries) return;
  try {
    for (let entry = entries.readSync(); entry; entry = entries.readSync()) {
      if (entry.isDirectory()) await removeTree(`${directory}/${entry.name}`);
      else if (entry.name !== spare) fs.unlinkSync(`${directory}/${entry.name}`);
      if (pace.isDue) await pace.rest();
    }
    if (spare === undefined) fs.rmdirSync(directory);
  } catch (error) {
    if (!isMissing(error)) throw error;
  } finally {
    entries.closeSync();
  }
}
