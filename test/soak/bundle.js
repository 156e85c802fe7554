import path from 'node:path';
import { build } from 'esbuild';

/** Bundles a file of this directory with the source that it imports, so that a process of its own can run it. */
export function bundle(entry, outfile) {
  const entryPoints = [path.join(import.meta.dirname, entry)];
  const external = ['koffi', 'node-pty'];
  return build({ entryPoints, outfile, bundle: true, platform: 'node', target: 'node20', external });
}
