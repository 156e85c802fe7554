import { errorMessage } from './errors.ts';
import { oneLine } from './text.ts';

/** Runs a program's main function. What it throws becomes plain lines on standard error, and status 1 unless it set another. */
export async function runProgram(name: string, main: (args: string[]) => Promise<void>): Promise<void> {
  try {
    await main(process.argv.slice(2));
  } catch (error) {
    for (const line of errorMessage(error).split('\n')) process.stderr.write(`${name}: ${oneLine(line)}\n`);
    process.exitCode ||= 1;
  }
}
