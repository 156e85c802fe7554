// A fixture is a directory of fixtures/. It has files of a home as old programs left them, `answers.json` with what
// those programs answered, and `manifest.json` with what git does not keep: modes, mtimes, inodes and empty directories.
import fs from 'node:fs';
import path from 'node:path';
import { expect } from 'vitest';
import { ROOT } from '../support/programs.js';
import { HOME_MARK, restamp } from './restamp.js';

const FIXTURES = path.join(import.meta.dirname, 'fixtures');

const writeJson = (file, value) => fs.writeFileSync(file, `${JSON.stringify(value, null, 2)}\n`);
const readJson = (file) => JSON.parse(fs.readFileSync(file, 'utf8'));

export function saveFixture(name, home, directory, answers) {
  const fixture = path.join(FIXTURES, name);
  fs.rmSync(fixture, { recursive: true, force: true });
  const inside = fs.readdirSync(home.path(directory), { recursive: true }).map((file) => `${directory}/${file}`);
  const manifest = { directories: [], files: {} };
  // The reserve is only room on the disk.
  for (const file of inside.filter((each) => each !== 'Mail/.mhpopd.reserve').sort()) {
    const stats = fs.lstatSync(home.path(file));
    if (stats.isDirectory()) {
      manifest.directories.push(file);
      continue;
    }
    manifest.files[file] = { mode: (stats.mode & 0o777).toString(8), mtimeMs: stats.mtimeMs, ino: stats.ino };
    let text = home.read(file, 'latin1');
    if (file.includes('.mhpopd.sending.')) text = text.replace(home.directory, HOME_MARK);
    for (const local of [path.dirname(home.directory), ROOT]) expect(text, file).not.toContain(local);
    fs.mkdirSync(path.dirname(path.join(fixture, file)), { recursive: true });
    fs.writeFileSync(path.join(fixture, file), text, 'latin1');
  }
  writeJson(path.join(fixture, 'manifest.json'), manifest);
  writeJson(path.join(fixture, 'answers.json'), answers);
}

/** Copies a fixture into `home`, and gives its answers. */
export function loadFixture(name, home) {
  const fixture = path.join(FIXTURES, name);
  const { directories, files } = readJson(path.join(fixture, 'manifest.json'));
  const oldInodes = new Set(Object.values(files).map(({ ino }) => ino));
  const copies = new Map();
  for (const directory of directories) home.mkdir(directory);
  for (const [file, { mode, mtimeMs, ino }] of Object.entries(files)) {
    const write = () => home.write(file, fs.readFileSync(path.join(fixture, file)), Number.parseInt(mode, 8));
    // A copy that got the old inode of an identical message would rightly be taken for that one.
    for (let now = fs.statSync(write()).ino; oldInodes.has(now); now = fs.statSync(write()).ino) {
      fs.renameSync(home.path(file), home.path(`.inode-${now}`));
    }
    fs.utimesSync(home.path(file), mtimeMs / 1000, mtimeMs / 1000);
    copies.set(ino, fs.statSync(home.path(file)));
  }
  restamp(home, copies);
  return readJson(path.join(fixture, 'answers.json'));
}
