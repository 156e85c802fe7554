// Installs a checkout's dependencies. No install script is run: the native modules come as binaries.
import { spawnSync } from 'node:child_process';
import fs from 'node:fs';
import { createRequire } from 'node:module';
import path from 'node:path';
import { fileURLToPath } from 'node:url';

// Not import.meta.dirname: a Node that lacks it must get as far as being told that it is too old.
const ROOT = fileURLToPath(new URL('..', import.meta.url));
const readJson = (name) => JSON.parse(fs.readFileSync(path.join(ROOT, name), 'utf8'));

/** Ends the set-up with one line that says what is missing. */
function fail(reason) {
  console.error(`mhpopd: ${reason}`);
  process.exit(1);
}

function checkMachine() {
  const wanted = readJson('package.json').engines.node.replace('>=', '');
  if (process.versions.node.localeCompare(wanted, 'en', { numeric: true }) < 0) {
    fail(`this is Node ${process.versions.node}; install Node ${wanted} or later`);
  }
  if (process.platform !== 'linux') fail(`this is ${process.platform}, and the servers run on Linux only`);
}

function isUpToDate() {
  const { packages } = readJson('package-lock.json');
  return Object.keys({ ...packages[''].dependencies, ...packages[''].devDependencies }).every((name) => {
    const manifest = `node_modules/${name}/package.json`;
    if (!fs.existsSync(path.join(ROOT, manifest))) return false;
    return readJson(manifest).version === packages[`node_modules/${name}`].version;
  });
}

function install() {
  console.error('Installing the dependencies...');
  // The npm that started us may be installing globally, or only pretending to. This one must do neither.
  const { npm_config_allow_scripts: _onlyForGlobalInstalls, ...env } = process.env;
  const here = ['--global=false', '--location=project', `--prefix=${ROOT}`, '--dry-run=false'];
  const quiet = ['--no-audit', '--no-fund', '--json'];
  const args = ['ci', '--include=dev', '--ignore-scripts', ...here, ...quiet];
  const { status, stdout, error } = spawnSync('npm', args, { cwd: ROOT, env, encoding: 'utf8' });
  if (error) fail(`cannot run npm, which installs the dependencies: ${error.message}`);
  if (status !== 0) fail(`npm could not install the dependencies: ${npmReason(stdout)}; "npm ci" says more`);
}

function npmReason(output) {
  try {
    const { summary, code } = JSON.parse(output).error;
    return summary.split('\n')[0] || code;
  } catch {
    return 'it gave no reason';
  }
}

function checkNativeModules() {
  for (const name of ['koffi', 'node-pty']) {
    try {
      createRequire(import.meta.url)(name);
    } catch {
      fail(`${name} has no binary that loads here; it needs Linux on x64 or arm64, with glibc 2.30 or later`);
    }
  }
}

/** Returns once the checkout can be built and run. */
export function ensureDependencies() {
  checkMachine();
  if (!isUpToDate()) install();
  checkNativeModules();
}
