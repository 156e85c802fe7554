// `npm run bench [case ...]`: our built programs beside Dovecot, Postfix and nmh. docs/performance.md has the method.
import { execFileSync, fork } from 'node:child_process';
import { once } from 'node:events';
import fs from 'node:fs';
import os from 'node:os';
import path from 'node:path';
import { DOVECOT_POP3 } from '../test/support/dovecot.js';
import { startPeerDovecot } from './rig/dovecot.js';
import { startOurs } from './rig/ours.js';
import { printTables } from './rig/report.js';

const CASES = ['poll', 'download', 'submit', 'commands', 'rules', 'memory', 'scaling'];
const MAX_MINUTES = 45;
const chosen = process.argv.length > 2 ? process.argv.slice(2) : CASES;

function quit(reason) {
  console.error(`bench: ${reason}`);
  process.exit(1);
}
if (chosen.some((name) => !CASES.includes(name))) quit(`the cases are ${CASES.join(', ')}`);
if (process.getuid() !== 0) quit('run it as root, so that every server separates its privileges');
if (![DOVECOT_POP3, '/usr/bin/mh/inc'].every(fs.existsSync)) quit('apt-get install dovecot-pop3d nmh');
setTimeout(quit, MAX_MINUTES * 60_000, `gave up after ${MAX_MINUTES} minutes`).unref();

const directory = fs.mkdtempSync(path.join(os.tmpdir(), 'mhpopd-bench-'));
fs.chmodSync(directory, 0o755);
process.on('exit', () => fs.rmSync(directory, { recursive: true, force: true, maxRetries: 5 }));
process.on('SIGINT', () => quit('interrupted'));

const [certFile, keyFile] = [`${directory}/cert.pem`, `${directory}/key.pem`];
const request =
  'req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=bench -addext subjectAltName=IP:127.0.0.1';
execFileSync('openssl', [...request.split(' '), '-out', certFile, '-keyout', keyFile], { stdio: 'ignore' });
const certificate = { certFile, keyFile, ca: fs.readFileSync(certFile) };

const floorProcess = fork(path.join(import.meta.dirname, 'rig/floor.js'));
const floor = { port: (await once(floorProcess, 'message'))[0] };
const dovecot = await startPeerDovecot(certificate);
try {
  for (const name of chosen) {
    const ours = await startOurs(`${directory}/ours-${name}`, certificate);
    const { default: measure } = await import(`./cases/${name}.js`);
    await measure({ ours, dovecot, floor, directory }).finally(ours.stop);
  }
} finally {
  await dovecot.stop();
}
floorProcess.disconnect();

console.log(
  `\n${os.availableParallelism()} cores (${os.cpus()[0].model}), Linux ${os.release()}, Node ${process.version}`,
);
printTables();
