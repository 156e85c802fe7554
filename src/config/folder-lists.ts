// A comma or an unusual space separates the folders of a list, unless a folder really has it in its name.
import fs from 'node:fs';
import path from 'node:path';
import type { Config } from './config.ts';
import { isExclusion, matchesSomeFolder } from './folder-pattern.ts';
import { expandHome } from './paths.ts';
import type { Problem } from './problem.ts';
import { listWords, splitOnSpace } from './words.ts';

const withoutPlus = (name: string): string => name.replace(/^\+/, '');

/** The config with my-folders and imap-folders as they read beside this user's folders. */
export function withMeantFolderLists(config: Config, mhDirectory: string, home: string, problems: Problem[]): Config {
  const { myFolders, imapFolders } = config.origins;
  const settings = { ...config.settings };
  if (myFolders && settings.myFolders) {
    const exists = (name: string): boolean => fs.existsSync(path.resolve(mhDirectory, expandHome(name, home)));
    settings.myFolders = meantNames(myFolders.value, exists);
  }
  if (imapFolders && settings.imapFolders) {
    const { file, line, value } = imapFolders;
    const warn = (message: string): void => void problems.push({ severity: 'warning', file, line, message });
    settings.imapFolders = meantPatterns(value, (pattern) => matchesSomeFolder(mhDirectory, pattern), warn);
  }
  return { ...config, settings };
}

function meantNames(text: string, exists: (name: string) => boolean): string[] {
  const names = listWords(text).flatMap(({ parts, wholes }) => {
    return wholes.map(withoutPlus).find(exists) ?? parts.map(withoutPlus);
  });
  // Two names such as "a and b" look like one in quotes.
  const plainWords = splitOnSpace(text).map(withoutPlus);
  const hasQuoteInName = plainWords.some((word) => !names.includes(word) && /["'\\]/.test(word) && exists(word));
  return hasQuoteInName ? plainWords : names;
}

function meantPatterns(text: string, matches: (pattern: string) => boolean, warn: (message: string) => void): string[] {
  return listWords(text).flatMap((word) => {
    const parts = word.parts.map(withoutPlus);
    // To try "!*/tmp," with its comma, each login would have to list every folder.
    const whole = word.wholes.map(withoutPlus).find((each) => !/^!?\*.*,$/.test(each) && matches(each));
    if (whole === undefined) return parts;
    // Otherwise a client could undo "!private, !secret" by making a folder named "private,".
    const exclusions = parts.filter((part) => isExclusion(part) && matches(part));
    for (const exclusion of exclusions) {
      warn(
        `imap-folders: both ${whole} and ${exclusion} match a folder, so both count; put the one you mean in quotes`,
      );
    }
    return [whole, ...exclusions];
  });
}
