// What the modes of files allow to this process, and to others.
import fs from 'node:fs';
import path from 'node:path';

export function may(file: string, rights: number): boolean {
  try {
    fs.accessSync(file, rights);
    return true;
  } catch {
    return false;
  }
}

/** A path and each directory above it, from the path itself up to the root. */
export function lineage(file: string): string[] {
  const parent = path.dirname(file);
  return parent === file ? [file] : [file, ...lineage(parent)];
}

export function nearestExisting(file: string): string {
  return lineage(file).find((each) => fs.existsSync(each)) ?? '/';
}

/** Whether this process can create files in the directory, after making it if need be. */
export function mayCreateIn(directory: string): boolean {
  const existing = nearestExisting(directory);
  return fs.statSync(existing).isDirectory() && may(existing, fs.constants.W_OK | fs.constants.X_OK);
}

/** Whether any user of the machine can open the file for reading. */
export function anyoneCanRead(file: string): boolean {
  if (!fs.existsSync(file)) return false;
  const [own, ...above] = lineage(fs.realpathSync(file)).map((each) => fs.statSync(each).mode);
  return (own & 0o004) !== 0 && above.every((mode) => mode & 0o001);
}
