// Runs one command line with nmh and with the built-in command, on twin homes, and compares all that they leave.
import fs from 'node:fs';
import path from 'node:path';
import { expect } from 'vitest';
import { splitQuoted } from '../../src/config/words.ts';
import { Home, isSpare, message, withoutWitness } from './home.js';
import { runInProcess } from './in-process.js';

export const words = (line) => splitQuoted(line);

/** inbox holds 2 3 5 8 9 with cur at 5, among strays; kept holds 3; empty holds nothing. */
export function sampleHome(profile = 'Previous-Sequence: pseq\nSequence-Negation: not\n') {
  const home = new Home({ profile: `Folder-Protect: 750\n${profile}` });
  for (const number of [2, 3, 5, 8, 9]) {
    const date = `Date: ${number} Jan 2024 10:00:00 +0000\n`;
    home.write(
      `Mail/inbox/${number}`,
      date + message(`topic ${number}`, undefined, `user${number}@example.org`),
      0o640,
    );
  }
  for (const stray of [',5', '#5', '5.orig']) home.write(`Mail/inbox/${stray}`, message('stray'));
  home.write('Mail/inbox/.mh_sequences', 'cur: 5\nodd: 3 5\n 9\nlow: 2-3\n');
  home.write('Mail/kept/3', message('kept'));
  home.write('Mail/kept/.mh_sequences', 'odd: 3\n');
  home.mkdir('Mail/empty');
  home.write('Mail/context', `Current-Folder: inbox\natr-mine-${home.path('Mail/inbox')}: 2-3 8\n`);
  return home;
}

/** Every file and directory but the store's own. Sequences and the context count as sets of unfolded lines, and an empty one as none. */
export function snapshot(home) {
  const entries = {};
  const names = fs.readdirSync(home.directory, { recursive: true });
  const spares = names.filter(isSpare).map((name) => fs.statSync(home.path(name)).ino);
  for (const name of names.filter((each) => !/\/\.mhpopd[.-](?!tmp|inc|waiting)/.test(each))) {
    const stats = fs.statSync(home.path(name));
    const mode = (stats.mode & 0o777).toString(8);
    const text = stats.isDirectory() ? '' : withoutWitness(home.read(name)).replaceAll(home.directory, '~');
    if (!['context', '.mh_sequences', '.server-rc'].includes(path.basename(name))) {
      entries[name] = stats.isDirectory()
        ? { mode }
        : { mode, links: stats.nlink - spares.filter((ino) => ino === stats.ino).length, text };
    } else if (text !== '') {
      entries[name] = text.replace(/\n\s+/g, ' ').trim().split('\n').sort();
    }
  }
  return entries;
}

export async function expectSameAsNmh(line, { profile, prepare, ours = runInProcess } = {}) {
  const outcome = async (run) => {
    const home = sampleHome(profile);
    prepare?.(home);
    const { status, stdout } = await run(home, words(line));
    return { status, stdout, files: snapshot(home) };
  };
  const [expected, actual] = await Promise.all([outcome((home, args) => home.nmh(args)), outcome(ours)]);
  expect(actual).toEqual(expected);
}
