// A hidden directory inside a folder, where new messages wait until all of them are on disk.
import fs from 'node:fs';
import path from 'node:path';
import { promisify } from 'node:util';
import { errorCode, ifExists, isMissing } from '../../system/errors.ts';
import { syncPath } from '../../system/files.ts';
import { onInterrupt } from '../../system/interrupt.ts';
import { Pace } from '../../system/pace.ts';
import { syncFileSystem } from '../../system/syncfs.ts';
import { type LockedFile, lockFile } from '../lock.ts';

/** Up to this many files are synced one by one, which does not wait for other programs' writes. */
const FEW = 64;
/** ext4 searches a directory block from its start for each new name. Small directories halve the cost of a file. */
const PER_DIRECTORY = 64;
/** Files that other threads create while this one writes. */
const OPEN_AHEAD = 32;
const SYNC_EVERY = 4096;
const FUSE_MAGIC = 0x65735546;
const ABANDONED_AFTER_MS = 24 * 3600_000;

const open = promisify(fs.open);

/** Its files are numbered from 0. */
export class Staging {
  /** How many files were handed out. */
  count = 0;
  private readonly directory: string;
  private readonly mode: number;
  /** Also the descriptor for syncfs(2), which reports the write errors since it was opened. */
  private readonly lock: LockedFile;
  private readonly ahead: Promise<number>[] = [];
  private needsChmod: boolean | undefined;
  private synced = 0;
  private background: Promise<void> | undefined;
  private backgroundFailure: unknown;
  private readonly cancelUndo: () => void;

  private constructor(directory: string, mode: number, lock: LockedFile, cancelUndo: () => void) {
    this.cancelUndo = cancelUndo;
    this.directory = directory;
    this.mode = mode;
    this.lock = lock;
  }

  static async create(folder: string, mode: number): Promise<Staging> {
    const parent = parentIn(folder);
    let directory: string | undefined;
    const cancelUndo = onInterrupt(() => {
      if (directory !== undefined) removeAtOnce(directory);
      removeIfEmpty(parent);
    });
    try {
      // Another run that ends removes the parent while it is empty.
      while (directory === undefined) {
        makeDirectory(parent);
        directory = ifExists(() => fs.mkdtempSync(`${parent}/`));
      }
      const lock = await lockFile(`${directory}/lock`, { method: 'fcntl', createMode: 0o600 });
      try {
        // A lock file that is empty may be one whose maker has yet to lock it.
        fs.ftruncateSync(lock.fd, 1);
      } catch (error) {
        lock.release();
        throw error;
      }
      return new Staging(directory, mode, lock, cancelUndo);
    } catch (error) {
      cancelUndo();
      if (directory !== undefined) await removeTree(directory);
      removeIfEmpty(parent);
      throw error;
    }
  }

  path(index: number): string {
    const group = Math.floor(index / PER_DIRECTORY);
    return group === 0 ? `${this.directory}/${index}` : `${this.directory}/d${group}/${index}`;
  }

  /** Creates the next file, open for reading and writing. The caller closes it. */
  async next(): Promise<number> {
    while (this.count >= FEW && this.ahead.length < OPEN_AHEAD) {
      const opening = open(this.prepare(this.count + this.ahead.length), 'wx+', this.mode);
      // It fails only the run that comes to need it.
      opening.catch(() => {});
      this.ahead.push(opening);
    }
    const fd = await (this.ahead.shift() ?? fs.openSync(this.prepare(this.count), 'wx+', this.mode));
    if (++this.count % SYNC_EVERY === 0) this.syncInBackground();
    try {
      this.needsChmod ??= (fs.fstatSync(fd).mode & 0o7777) !== this.mode;
      if (this.needsChmod) fs.fchmodSync(fd, this.mode);
      return fd;
    } catch (error) {
      fs.closeSync(fd);
      throw error;
    }
  }

  /** Resolves once every file is on disk. */
  async sync(): Promise<void> {
    await this.background;
    if (this.backgroundFailure) throw this.backgroundFailure;
    // FUSE answers syncfs without asking the file system's program.
    if (this.count - this.synced > FEW && fs.statfsSync(this.directory).type !== FUSE_MAGIC) {
      await syncFileSystem(this.lock.fd);
      this.synced = this.count;
    }
    while (this.synced < this.count) {
      const length = Math.min(8, this.count - this.synced);
      await Promise.all(Array.from({ length }, () => syncPath(this.path(this.synced++))));
    }
  }

  async remove(): Promise<void> {
    try {
      for (const opening of this.ahead.splice(0)) await opening.then(fs.closeSync, () => {});
      await this.background;
      await removeTree(this.directory, 'lock');
    } finally {
      this.cancelUndo();
      this.lock.release();
    }
    // On NFS a file that is open would keep the directory from going.
    await removeTree(this.directory);
    removeIfEmpty(path.dirname(this.directory));
  }

  private prepare(index: number): string {
    if (index > 0 && index % PER_DIRECTORY === 0) fs.mkdirSync(path.dirname(this.path(index)));
    return this.path(index);
  }

  /** Has the disk work while we do, so that little is left for the last sync. */
  private syncInBackground(): void {
    this.background ??= syncFileSystem(this.lock.fd)
      .catch((error) => {
        this.backgroundFailure = error;
      })
      .finally(() => {
        this.background = undefined;
      });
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

/** Other threads may still be creating the files that were asked for ahead, and each can spoil one try. */
function removeAtOnce(directory: string): void {
  for (let tries = 0; tries <= OPEN_AHEAD && fs.existsSync(directory); tries++) {
    try {
      fs.rmSync(directory, { recursive: true, force: true });
    } catch (error) {
      if (errorCode(error) !== 'ENOTEMPTY') throw error;
    }
  }
}

function makeDirectory(directory: string): void {
  try {
    fs.mkdirSync(directory, 0o700);
  } catch (error) {
    if (errorCode(error) !== 'EEXIST' || fs.lstatSync(directory, { throwIfNoEntry: false })?.isSymbolicLink())
      throw error;
  }
}

function removeIfEmpty(directory: string): void {
  try {
    fs.rmdirSync(directory);
  } catch {
    // Another run is using it.
  }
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
