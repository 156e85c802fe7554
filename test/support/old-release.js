// The last release before the store, built from this repository's history.
import { execFileSync } from 'node:child_process';
import fs from 'node:fs';
import path from 'node:path';
import { ROOT, run } from './programs.js';

const COMMIT = 'c9bad809c15430bea807da557fd59ac0cebd9597';
const CACHE = path.join(ROOT, 'node_modules/.cache');

/** For `testWith`. A shallow clone lacks the commit. */
export const OLD_RELEASE = {
  file: (await run('git', ['cat-file', '-e', COMMIT], { cwd: ROOT })).status === 0 ? ROOT : '',
  hint: `git fetch --unshallow, since commit ${COMMIT} is missing`,
};

/** Gives the directory of its programs. It is built once, with the libraries that are installed. Only it needs pino. */
export function buildOldRelease(name = COMMIT) {
  const commit = execFileSync('git', ['rev-parse', '--verify', `${name}^{commit}`], {
    cwd: ROOT,
    encoding: 'utf8',
  }).trim();
  const directory = path.join(CACHE, `mhpopd-${commit}`);
  if (!fs.existsSync(directory)) {
    fs.mkdirSync(CACHE, { recursive: true });
    const building = fs.mkdtempSync(`${directory}-`);
    const files = ['src', 'scripts/build.js', 'package.json'];
    const archive = execFileSync('git', ['archive', commit, ...files], { cwd: ROOT, maxBuffer: 2 ** 26 });
    execFileSync('tar', ['-x'], { cwd: building, input: archive });
    // The rest of the script collects licences and compiles the POP3 library.
    const script = path.join(building, 'scripts/build.js');
    fs.writeFileSync(script, fs.readFileSync(script, 'utf8').split('const bundled =')[0]);
    execFileSync(process.execPath, [script], { cwd: building });
    fs.chmodSync(building, 0o755);
    fs.renameSync(building, directory);
  }
  return path.join(directory, 'dist/bin');
}
