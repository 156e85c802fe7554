import type { Profile } from '../config/profile.ts';
import { errorCode } from '../system/errors.ts';

/** Whom a built-in command works for. It never touches `process`, which in a server is not the user's. */
export interface Caller {
  profile: Profile;
  env: NodeJS.ProcessEnv;
  cwd: string;
  /** Resolves when the reader can take more. */
  write(output: string | Uint8Array): Promise<void>;
  /** One line for standard error, without the command's name. */
  warn(message: string): void;
  /** Standard input. A server has none. */
  input?: () => AsyncIterable<Buffer>;
  /** Present when someone can be asked. Without it, the answer to "Create folder?" is yes. */
  ask?(question: string, options?: { secret: boolean }): Promise<string>;
  /** Shows one line about the work so far. An empty text clears it. */
  progress?(text: string): void;
  /** The terminal's width, if the output is one. */
  columns?: number;
  /** The program for a second thread, which shares a long search. A server searches on one. */
  threadFile?: string;
}

/** False once the reader has left, as `head` does. */
export async function print(caller: Caller, text: string): Promise<boolean> {
  try {
    await caller.write(text);
    return true;
  } catch (error) {
    if (errorCode(error) === 'EPIPE') return false;
    throw error;
  }
}
