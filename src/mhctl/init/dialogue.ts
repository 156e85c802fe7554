// What init says to the user, and asks of them.
import { ask } from '../../system/terminal.ts';

export function tell(what: 'Wrote' | 'Kept' | 'Found' | 'Added' | 'Ran' | 'Tried', text: string): void {
  console.log(`${what.padEnd(5)}  ${text}`);
}

export function warn(text: string): void {
  console.error(`mhctl: warning: ${text}`);
}

/** Asks until the answer is yes or no. Enter alone is yes. */
export async function confirm(question: string): Promise<boolean> {
  for (;;) {
    const answer = (await ask(`${question} [Y/n] `)).trim();
    if (/^(y|yes)?$/i.test(answer)) return true;
    if (/^no?$/i.test(answer)) return false;
  }
}
