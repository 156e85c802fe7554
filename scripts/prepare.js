// npm's `prepare`: builds dist/ for a pack, and for an install from git.
import { execFileSync } from 'node:child_process';
import fs from 'node:fs';
import path from 'node:path';

process.chdir(path.join(import.meta.dirname, '..'));

// Under `npm install -g GIT-URL` the clone gets no dependencies, since the npm that should install them inherits -g.
// The build needs none of their install scripts.
if (!fs.existsSync('node_modules/esbuild')) {
  const here = ['--global=false', '--location=project', `--prefix=${process.cwd()}`];
  const { npm_config_allow_scripts: _onlyForGlobalInstalls, ...env } = process.env;
  execFileSync('npm', ['ci', '--include=dev', '--ignore-scripts', ...here], { env, stdio: 'inherit' });
}
await import('./build.js');
