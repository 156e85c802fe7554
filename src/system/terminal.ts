import readline from 'node:readline';
import { Writable } from 'node:stream';

/** Asks one question on the terminal. The answer to a secret one is not echoed. */
export function ask(question: string, { secret }: { secret: boolean } = { secret: false }): Promise<string> {
  const output = secret ? new Writable({ write: (_chunk, _encoding, done) => done() }) : process.stderr;
  const reader = readline.createInterface({ input: process.stdin, output, terminal: true, historySize: 0 });
  // The prompt comes after echo is off, so that a fast typist's answer does not show.
  if (secret) process.stderr.write(question);
  return new Promise<string>((resolve, reject) => {
    reader.once('close', () => reject(new Error('cancelled')));
    reader.question(question, resolve);
  }).finally(() => {
    reader.close();
    if (secret) process.stderr.write('\n');
  });
}
