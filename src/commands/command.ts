// What a built-in MH command is.
import type { Caller } from '../mh/caller.ts';
import type { Store } from '../store/index.ts';

export interface Invocation extends Caller {
  store: Store;
  /** The words after the command's name. The profile's default switches are not among them. */
  args: readonly string[];
}

/** Makes the exit status 1 and prints the problem, if one is given. The command goes on. */
export type Complain = (problem?: string) => void;

/** What it throws is printed as `name: message`, with status 1. */
export type MhCommand = (invocation: Invocation, complain: Complain) => Promise<void>;
