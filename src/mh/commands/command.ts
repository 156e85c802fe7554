// What a built-in MH command is, whether a person runs it through mhctl or a worker runs it in-process.
import type { Profile } from '../../config/profile.ts';

/** All that a command knows of its caller. It never touches `process`, which in a worker is not the user's. */
export interface Invocation {
  profile: Profile;
  /** The words after the command's name. The profile's default switches are not among them. */
  args: readonly string[];
  env: NodeJS.ProcessEnv;
  cwd: string;
  /** Resolves when the reader can take more. */
  write(output: string | Uint8Array): Promise<void>;
  /** One line for standard error, without the command's name. */
  warn(message: string): void;
  /** Standard input. A worker has none. */
  input?: () => AsyncIterable<Buffer>;
  /** Present when a person can be asked. Without it, the answer to "Create folder?" is yes. */
  ask?(question: string, options?: { secret: boolean }): Promise<string>;
  /** Present when there is a terminal for a one-line progress display. An empty text clears it. */
  progress?(text: string): void;
  /** The terminal's width, if the output is one. */
  columns?: number;
}

/** Resolves with the exit status. What it throws is printed as `name: message`, with status 1. */
export type MhCommand = (invocation: Invocation) => Promise<number>;
