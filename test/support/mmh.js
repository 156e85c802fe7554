// Debian's mmh, which conflicts with nmh and so is unpacked and not installed.
import fs from 'node:fs';
import path from 'node:path';
import { expect } from 'vitest';
import { ROOT, run } from './programs.js';

const CACHE = path.join(ROOT, 'node_modules/.cache/mmh');

/** What scripts/fetch-mmh.sh downloaded. */
export const MMH_PACKAGE = path.join(CACHE, 'mmh.deb');

/** Gives the directory of its commands. */
export async function unpackMmh(directory) {
  fs.mkdirSync(directory);
  expect((await run('dpkg', ['-x', MMH_PACKAGE, directory])).status).toBe(0);
  return path.join(directory, 'usr/bin/mh');
}
