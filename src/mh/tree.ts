// Which directories are folders. Names are relative to the MH directory, with `/` between levels.
import fs from 'node:fs';
import path from 'node:path';
import { listDirectory, lstatPath, statPath } from '../system/directory-reader.ts';
import { ignoring, UNREACHABLE } from '../system/errors.ts';
import { fileVersion } from '../system/file-version.ts';
import { Pace } from '../system/pace.ts';

/** `real` is the folder's directory, without symbolic links. */
export type FolderFilter = (name: string, real: string) => boolean;

/** Whether this can be one level of a folder's name. MH's backups start with `,` or `#`. */
export function isFolderName(name: string): boolean {
  return /^[^.,#]/.test(name) && !/[\p{Cc}/\ufffd]/u.test(name) && Buffer.byteLength(name) <= 255;
}

export class FolderLister {
  /** Each directory's entries that may be folders, for as long as it is unchanged. A large one is slow to read. */
  private listed = new Map<string, { version: string | undefined; names: string[] }>();

  /** Every folder that `isAllowed`. A symbolic link is followed unless it leads back to where we have come from. */
  async list(mhDirectory: string, isAllowed: FolderFilter): Promise<string[]> {
    const found: string[] = [];
    const before = this.listed;
    const now: typeof before = new Map();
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
    const top = realDirectory(mhDirectory);
    if (top) await visit('', top, [top]);
    this.listed = now;
    return found;
  }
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

export function hasFolders(directory: string): boolean {
  return possibleFolders(directory).some((name) => isDirectory(path.join(directory, name)));
}
