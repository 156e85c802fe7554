// Makes a checkout runnable: installs the dependencies if they are missing or out of date, then builds.
import { execFileSync } from 'node:child_process';
import fs from 'node:fs';
import path from 'node:path';

process.chdir(path.join(import.meta.dirname, '..'));

const installed = (name) => {
  try {
    return JSON.parse(fs.readFileSync(`node_modules/${name}/package.json`, 'utf8')).version;
  } catch {
    return undefined;
  }
};
const { packages } = JSON.parse(fs.readFileSync('package-lock.json', 'utf8'));
const wanted = Object.keys({ ...packages[''].dependencies, ...packages[''].devDependencies });
if (wanted.some((name) => installed(name) !== packages[`node_modules/${name}`].version)) {
  execFileSync('npm', ['ci', '--include=dev'], { stdio: 'inherit' });
}
await import('./build.js');
