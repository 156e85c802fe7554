// Answers what a command asks on its terminal.
import { compileWildcard } from '../../system/wildcard.ts';

export interface Prompt {
  pattern: string;
  answer: string;
}

/** On a terminal, nmh greets each user once after every install or upgrade, and waits. */
const WELCOME_PROMPT = 'Press enter to continue:';
/** We create the folders that we know of. This is for the others, such as the trash of mmh's rmm. */
const CREATE_PROMPT = /^Create folder ".*"\? $/;
const MAX_LINE_CHARS = 1024;
/** A program may print its prompt first, and then turn off echo in a way that discards what was typed. */
const ANSWER_DELAY_MS = 50;

/** Gives the function to feed the output to. A line is answered once, as soon as it matches: a prompt has no end. */
export function answerPrompts(prompt: Prompt | undefined, type: (text: string) => void): (output: Buffer) => void {
  const matches = prompt && compileWildcard(prompt.pattern);
  const decoder = new TextDecoder();
  let line = '';
  let answered = false;
  return (output) => {
    for (const [index, part] of decoder.decode(output, { stream: true }).split('\n').entries()) {
      if (index > 0) [line, answered] = ['', false];
      line = (line + part).slice(0, MAX_LINE_CHARS);
      const text = line.trim();
      if (answered || text === '') continue;
      if (text === WELCOME_PROMPT) type('\n');
      else if (CREATE_PROMPT.test(line)) type('yes\n');
      else if (prompt && (matches?.(text) || matches?.(line))) setTimeout(type, ANSWER_DELAY_MS, `${prompt.answer}\n`);
      else continue;
      answered = true;
    }
  };
}

export function withoutWelcome(output: string): string {
  const end = /^=+\nWelcome to nmh/.test(output) ? output.indexOf(WELCOME_PROMPT) : -1;
  return end === -1 ? output : output.slice(end + WELCOME_PROMPT.length).trimStart();
}
