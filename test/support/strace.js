import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { onTestFinished } from 'vitest';

/**
 * Starts a command, and resolves when it enters a system call whose name holds `call`; `delayMs` keeps it there for
 * that long. `exit` resolves with its status.
 */
export async function startUntilCall(home, command, { call, delayMs, input }) {
  const delay = delayMs ? ['-e', `inject=/${call}:delay_enter=${delayMs * 1000}`] : [];
  const child = spawn('strace', ['-e', `trace=/${call}`, ...delay, ...command], { env: home.env() });
  onTestFinished(() => void child.kill());
  child.stdin.on('error', () => {}).end(input);
  const exit = once(child, 'close').then(([status]) => status);
  let trace = '';
  await new Promise((resolve, reject) => {
    child.stderr.on('data', (chunk) => {
      trace += chunk;
      if (trace.includes(call)) resolve();
    });
    exit.then(() => reject(new Error(`${command[0]} ended without calling ${call}:\n${trace}`)), reject);
  });
  return { exit };
}
