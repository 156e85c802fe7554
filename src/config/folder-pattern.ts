// What a pattern of imap-folders matches on the disk. Folder names are relative to the MH directory.
import fs from 'node:fs';
import path from 'node:path';
import { ignoring, UNREACHABLE } from '../system/errors.ts';
import { foldSpelling, ignoresCase } from '../system/spelling.ts';
import { compileWildcard } from '../system/wildcard.ts';

export const isExclusion = (pattern: string): boolean => pattern.startsWith('!');

/** The pattern without its `!`, from the MH directory. */
export function barePattern(mhDirectory: string, pattern: string): string {
  return path.relative(mhDirectory, path.resolve(mhDirectory, pattern.replace(/^!\+?/, '')));
}

/** A pattern that matches this name alone. */
export const literalPattern = (name: string): string => name.replace(/[\\*?[]/g, '\\$&');

/** Gives a test of whether a bare pattern matches a folder under any spelling that leads to its directory. */
export function compileForAnySpelling(mhDirectory: string, pattern: string): (folder: string) => boolean {
  const [exact, composed, folded] = [pattern, pattern.normalize(), foldSpelling(pattern)].map(compileWildcard);
  const isCaseIgnored = (folder: string): boolean =>
    folder !== path.dirname(folder) &&
    (ignoresCase(path.join(mhDirectory, folder, '..')) || isCaseIgnored(path.dirname(folder)));
  return (folder) =>
    exact(folder) || composed(folder.normalize()) || (folded(foldSpelling(folder)) && isCaseIgnored(folder));
}

/** Whether a folder that exists matches. Below a wildcard, a symbolic link counts but is not entered. */
export function matchesSomeFolder(mhDirectory: string, pattern: string): boolean {
  const bare = barePattern(mhDirectory, pattern);
  const matches = compileForAnySpelling(mhDirectory, bare);
  const wildcardAt = bare.search(/[\\*?[]/);
  const fixedStart = wildcardAt === -1 ? bare : bare.slice(0, wildcardAt);
  const mayHoldMatch = (folder: string): boolean =>
    wildcardAt !== -1 && foldSpelling(folder).startsWith(foldSpelling(fixedStart));
  const search = (parent: string): boolean => {
    const entries = ignoring(UNREACHABLE, () =>
      fs.readdirSync(path.join(mhDirectory, parent), { withFileTypes: true }),
    );
    return (entries ?? []).some((entry) => {
      if (entry.isFile()) return false;
      const folder = path.join(parent, entry.name);
      return matches(folder) || (entry.isDirectory() && mayHoldMatch(folder) && search(folder));
    });
  };
  return search(fixedStart.slice(0, fixedStart.lastIndexOf('/') + 1));
}
