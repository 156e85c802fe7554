// The peak memory of `mhctl inc` on maildrops of 1 GB. Run `npm run build` first; it needs 2 GB in $TMPDIR.
// Usage: node bench/inc-memory.js [megabytes]
import { spawnSync } from 'node:child_process';
import fs from 'node:fs';
import os from 'node:os';
import path from 'node:path';
import { loadCorpus } from '../test/support/corpus.js';

const SIZE = Number(process.argv[2] ?? 1024) * 2 ** 20;
const LIMIT_MB = 150;
const MHCTL = path.join(import.meta.dirname, '../dist/bin/mhctl.js');
const DELIMITER = 'From sender@example.org Thu Jan  1 00:00:00 2026\n';
// ru_maxrss would count this script too, since it outlasts the exec.
const REPORT = `import fs from 'node:fs';
process.on('exit', () => fs.writeSync(3, /VmHWM:\\s*(\\d+)/.exec(fs.readFileSync('/proc/self/status', 'utf8'))[1]));`;

const corpus = loadCorpus()
  .map((message) => `${DELIMITER}${message.toString('latin1').replaceAll('\nFrom ', '\n>From ').trimEnd()}\n\n`)
  .join('');
const oneMessage = `${DELIMITER}Subject: large\n\n`;
const CASES = [
  { name: 'the corpus, repeated', start: '', block: corpus },
  { name: 'the corpus, on standard input', start: '', block: corpus, piped: true },
  { name: 'one message', start: oneMessage, block: `${'x'.repeat(63)}\n`.repeat(2 ** 14) },
  { name: 'one message of empty lines', start: oneMessage, block: '\n'.repeat(2 ** 20) },
  { name: 'one line', start: DELIMITER, block: 'x'.repeat(2 ** 20) },
];

function measure(home, { start, block, piped }) {
  const maildrop = path.join(home, 'drop');
  fs.writeFileSync(path.join(home, '.mh_profile'), `Path: Mail\nMailDrop: ${maildrop}\nUnseen-Sequence: unseen\n`);
  fs.writeFileSync(path.join(home, 'empty'), '');
  fs.writeFileSync(maildrop, start);
  const bytes = Buffer.from(block, 'latin1');
  for (let size = 0; size < SIZE; size += bytes.length) fs.appendFileSync(maildrop, bytes);

  const inc = [process.execPath, '--import', `data:text/javascript,${encodeURIComponent(REPORT)}`, MHCTL, 'inc'];
  const [command, ...args] = piped ? ['sh', '-c', 'cat "$0" | "$@" -file -', maildrop, ...inc] : inc;
  const env = { PATH: process.env.PATH, HOME: home, MHPOPDRC: `${home}/empty`, MHMTSCONF: `${home}/empty` };
  const began = performance.now();
  const { status, output } = spawnSync(command, args, { env, stdio: ['ignore', 'ignore', 'pipe', 'pipe'] });
  const seconds = (performance.now() - began) / 1000;
  if (status !== 0) throw new Error(`inc failed: ${output[2]}`);
  const messages = fs.readdirSync(path.join(home, 'Mail/inbox')).filter((name) => /^\d+$/.test(name)).length;
  return { messages, seconds, megabytes: (Number(output[3].toString()) * 1024) / 1e6 };
}

for (const testCase of CASES) {
  const home = fs.mkdtempSync(path.join(os.tmpdir(), 'mhpopd-bench-'));
  try {
    const { messages, seconds, megabytes } = measure(home, testCase);
    console.log(`${testCase.name}: ${megabytes.toFixed(0)} MB, ${messages} messages, ${seconds.toFixed(1)} s`);
    if (!(megabytes < LIMIT_MB)) process.exitCode = 1;
  } finally {
    fs.rmSync(home, { recursive: true, force: true });
  }
}
