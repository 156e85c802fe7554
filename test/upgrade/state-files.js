// Our files in a home's MH directory.
import fs from 'node:fs';

/** Their paths from the home. `pattern` is for what follows `.mhpopd.`. */
export const stateFiles = (home, pattern) =>
  fs
    .readdirSync(home.path('Mail'))
    .filter((name) => name.startsWith('.mhpopd.') && pattern.test(name.slice('.mhpopd.'.length)))
    .map((name) => `Mail/${name}`)
    .sort();

/** The first line of each, which names its format. */
export const headings = (home, pattern) => stateFiles(home, pattern).map((file) => home.read(file).split('\n')[0]);
