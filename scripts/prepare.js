// npm's `prepare`: builds dist/ for a pack, and for an install from git.
//
// `npm install -g GIT-URL` needs more. npm starts a second npm to give its temporary clone the dependencies, and that
// one inherits -g. So the clone gets none, and the directory into which the first npm will unpack is replaced by a
// link to the clone, which is soon removed. Both run this script; in the first one's run we mend that.
// Because the dependencies are bundled, the first npm unpacks nothing into that directory in the meantime.
import fs from 'node:fs';
import path from 'node:path';

const here = path.join(import.meta.dirname, '..');
const target = path.join(process.env.npm_config_global_prefix ?? '/', 'lib/node_modules/mhpopd');
const isLink = fs.lstatSync(target, { throwIfNoEntry: false })?.isSymbolicLink();
const isLinkedClone =
  isLink && path.basename(here).startsWith('git-clone') && fs.existsSync(target) && fs.realpathSync(target) === here;
const isSecondNpm = process.env._PACOTE_NO_PREPARE_ !== undefined;

if (!(isLinkedClone && isSecondNpm)) await import('./setup.js');
if (isLinkedClone && !isSecondNpm) {
  fs.unlinkSync(target);
  fs.mkdirSync(target);
}
