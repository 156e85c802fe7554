// Waiting until no MH program is rewriting a folder. Nothing is held during the wait.
import { findAtWork, PACKERS } from '../../mh/at-work.ts';
import { DEFAULT_WAIT_MS, LockTimeout, waitForLock } from '../../mh/lock.ts';
import type { Place } from '../../mh/sequences.ts';
import { HeldSequences, whyLocked } from './sequences.ts';

/** How long a login or a submission gives a quick command of the user's to end, before it goes on without the folder. */
export const BRIEF_WAIT_MS = 250;

/** Ends one try of `whenQuiet`. Nothing has been changed. */
export class FolderBusy extends LockTimeout {}

/** Takes nmh's lock. Throws FolderBusy if another program has it, or if /proc shows one of `programs` in the folder. */
export function holdFolder(place: Place, programs: readonly string[]): HeldSequences {
  const atWork = programs.length > 0 ? findAtWork(programs, place) : undefined;
  const held = atWork === undefined ? HeldSequences.try(place) : undefined;
  if (!held) throw new FolderBusy(atWork ?? whyLocked(place));
  // With no sequences file there is no lock, which is how a `folder -pack` usually shows.
  const packer = programs.length > 0 && !held.file?.isLocked ? findAtWork(PACKERS, place) : undefined;
  if (packer !== undefined) throw new FolderBusy(packer);
  return held;
}

/** Repeats `attempt` for as long as it throws FolderBusy. After `waitMs` it rejects with a LockTimeout. */
export async function whenQuiet<T>(attempt: () => Promise<T>, waitMs = DEFAULT_WAIT_MS): Promise<T> {
  let obstacle = '';
  const tryOnce = (): Promise<[T] | undefined> =>
    attempt().then(
      (result): [T] => [result],
      (error) => {
        if (!(error instanceof FolderBusy)) throw error;
        obstacle = error.message;
        return undefined;
      },
    );
  return (await waitForLock(waitMs, () => obstacle, tryOnce))[0];
}

export function waitUntilQuiet(place: Place, programs: readonly string[], waitMs?: number): Promise<void> {
  return whenQuiet(async () => holdFolder(place, programs).release(), waitMs);
}
