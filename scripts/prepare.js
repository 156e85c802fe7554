// npm's `prepare`: builds dist/ for a pack, and for an install from git.
//
// `npm install -g GIT-URL` needs more. npm starts a second npm to give its temporary clone the dependencies, and that
// one inherits -g. So the clone gets none, and the directory into which the first npm has been unpacking is replaced
// by a link to the clone, which is soon removed. Both run this script; in the first one's run we mend that.
import { execFileSync } from 'node:child_process';
import fs from 'node:fs';
import path from 'node:path';

process.chdir(path.join(import.meta.dirname, '..'));
const here = process.cwd();
const { npm_config_allow_scripts: _onlyForGlobalInstalls, ...env } = process.env;

/** The build needs no install script, and the npm that installs us runs those that it is allowed to. */
function npm(...args) {
  const inClone = ['--ignore-scripts', '--global=false', '--location=project', `--prefix=${here}`];
  execFileSync('npm', [...args, ...inClone], { env, stdio: 'inherit' });
}

const target = path.join(env.npm_config_global_prefix ?? '/', 'lib/node_modules/mhpopd');
const isLink = fs.lstatSync(target, { throwIfNoEntry: false })?.isSymbolicLink();
const isLinkedClone =
  isLink && path.basename(here).startsWith('git-clone') && fs.existsSync(target) && fs.realpathSync(target) === here;
const isSecondNpm = env._PACOTE_NO_PREPARE_ !== undefined;

if (!(isLinkedClone && isSecondNpm)) {
  if (!fs.existsSync('node_modules/esbuild')) npm('ci', '--include=dev');
  await import('./build.js');
}
if (isLinkedClone && !isSecondNpm) {
  npm('prune', '--omit=dev');
  fs.unlinkSync(target);
  fs.cpSync('node_modules', path.join(target, 'node_modules'), { recursive: true, verbatimSymlinks: true });
}
