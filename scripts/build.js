// Builds dist/: the four programs, the processes that the servers start, and the two libraries.
import { execFileSync } from 'node:child_process';
import fs from 'node:fs';
import path from 'node:path';
import { build } from 'esbuild';

process.chdir(path.join(import.meta.dirname, '..'));
fs.rmSync('dist', { recursive: true, force: true });

const common = { bundle: true, platform: 'node', target: 'node20.19', logLevel: 'warning' };
const sources = (directory) =>
  fs.existsSync(directory) ? fs.readdirSync(directory).map((name) => `${directory}/${name}`) : [];

await build({
  ...common,
  entryPoints: sources('src/bin').filter((file) => file.endsWith('.ts')),
  outdir: 'dist/bin',
  format: 'esm',
  packages: 'external',
  splitting: true,
  chunkNames: 'parts/[name]-[hash]',
});

// A thread starts sooner from one file.
await build({
  ...common,
  entryPoints: sources('src/bin/threads'),
  outdir: 'dist/bin/threads',
  outExtension: { '.js': '.cjs' },
  format: 'cjs',
  external: ['koffi', 'node-pty', 'libmime', 'nodemailer'],
});

// A front or worker may be unable to read the installation once it has left root. So each is one file that holds
// all it will ever need, but for the two native modules, which it loads at once.
const { metafile } = await build({
  ...common,
  entryPoints: sources('src/bin/children'),
  outdir: 'dist/bin/children',
  outExtension: { '.js': '.cjs' },
  format: 'cjs',
  external: ['koffi', 'node-pty'],
  legalComments: 'none',
  // V8 keeps the source in memory.
  minifyWhitespace: true,
  lineLimit: 200,
  metafile: true,
});

const bundled = new Set(Object.keys(metafile.inputs).flatMap((file) => /.*node_modules\/[^/]+/.exec(file) ?? []));
const licences = [...bundled].sort().map((directory) => {
  const { name, version } = JSON.parse(fs.readFileSync(`${directory}/package.json`, 'utf8'));
  const file = fs.readdirSync(directory).find((entry) => /^licen[cs]e/i.test(entry));
  return `${name} ${version}\n\n${fs.readFileSync(`${directory}/${file}`, 'utf8').trim()}\n`;
});
fs.writeFileSync('dist/BUNDLED-LICENSES.txt', licences.join(`\n${'-'.repeat(72)}\n\n`));

execFileSync('node_modules/.bin/tsc', ['-p', 'tsconfig.libraries.json'], { stdio: 'inherit' });
