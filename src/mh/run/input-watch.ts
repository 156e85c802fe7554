// Ends a command that waits for input, which nobody will give. A command that is only slow or silent runs on.
import { stripVTControlCharacters } from 'node:util';
import type { Pty } from './pty.ts';

const CHECK_EVERY_MS = 500;
/** How many checks in a row must find it waiting, with no output in between. */
const PATIENCE = 3;
const MAX_ENDS_OF_INPUT = 2;
const END_OF_INPUT = '\x04';
const KEPT_CHARS = 400;

/** Output that ends as prompts do: "Password: ", "Go on? [y/n]", "> ". */
const PROMPT_END = /[?:>\])]\s*$/;

export class InputWatch {
  hasEndedCommand = false;
  private readonly pty: Pty;
  private readonly timer = setInterval(() => this.check(), CHECK_EVERY_MS);
  private tail = '';
  private checksWaiting = 0;
  private endsOfInput = 0;

  constructor(pty: Pty) {
    this.pty = pty;
  }

  sawOutput(output: Buffer): void {
    this.tail = (this.tail + output.subarray(-KEPT_CHARS).toString()).slice(-KEPT_CHARS);
    this.checksWaiting = 0;
  }

  stop(): void {
    clearInterval(this.timer);
  }

  private check(): void {
    const text = stripVTControlCharacters(this.tail);
    const inMidLine = /[^\r\n]$/.test(text);
    const atPrompt = PROMPT_END.test(text);
    const isWaiting = this.pty.isReading() || (inMidLine && atPrompt && this.pty.wantsKeys());
    this.checksWaiting = isWaiting || this.hasEndedCommand ? this.checksWaiting + 1 : 0;
    if (this.checksWaiting < PATIENCE) return;
    this.checksWaiting = 0;

    // One that has asked nothing may only be copying its input while it works, as `docker exec -i` does.
    // A question never gets the end of input, which the command might take for a yes.
    const hasAsked = inMidLine || atPrompt;
    if (this.hasEndedCommand) {
      this.pty.kill('SIGKILL');
    } else if (!hasAsked && this.endsOfInput < MAX_ENDS_OF_INPUT) {
      this.endsOfInput++;
      this.pty.type(END_OF_INPUT);
    } else {
      this.hasEndedCommand = true;
      this.pty.kill('SIGTERM');
    }
  }
}
