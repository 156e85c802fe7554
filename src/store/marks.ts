// The flags that MH keeps as sequences.
import type { Profile } from '../config/profile.ts';
import { contextFile } from '../mh/context.ts';
import { NumberSet } from '../mh/number-set.ts';
import { readSequences, sequencesFile } from '../mh/sequences.ts';
import { fileVersion } from '../system/file-version.ts';
import { Flag } from './message.ts';

export const POPPED = 'popped';
export const SEQUENCE_FLAGS: number = Flag.seen | Flag.flagged | Flag.replied | Flag.inPopped;

const WAIT_FOR_LOCK_MS = 2000;

/** Each sequence that stands for a flag. Being in an unseen one is the lack of its flag. */
export function flagSequences({ settings }: Profile): [name: string, flag: number][] {
  const unseen = (settings.unseenSequence ?? ['unseen']).map((name): [string, number] => [name, Flag.seen]);
  return [...unseen, ['flagged', Flag.flagged], ['replied', Flag.replied], [POPPED, Flag.inPopped]];
}

/** The sequences that a message with these flags is in. */
export function sequencesFor(profile: Profile, flags: number): string[] {
  return flagSequences(profile).flatMap(([name, flag]) => ((flags ^ Flag.seen) & flag ? name : []));
}

/** A text that changes whenever the flags may. Undefined if the files could change again unnoticed. */
function versionOf(profile: Profile, directory: string): string | undefined {
  const files = [sequencesFile(profile, directory), contextFile(profile)].map(fileVersion);
  return files.includes(undefined) ? undefined : `${files} ${profile.settings.unseenSequence}`;
}

/** A folder's sequences at one moment, as flags. */
export class Marks {
  private readonly members: readonly { numbers: NumberSet; flag: number }[];
  private readonly version: string | undefined;

  private constructor(members: Marks['members'], version: string | undefined) {
    this.members = members;
    this.version = version;
  }

  /** Gives `last` again if no file has changed since that was read. */
  static async read(profile: Profile, directory: string, last: Marks | undefined): Promise<Marks> {
    const names = flagSequences(profile);
    const version = versionOf(profile, directory);
    if (version !== undefined && version === last?.version) return last;
    const all = await readSequences(profile, directory, WAIT_FOR_LOCK_MS);
    return new Marks(
      names.map(([name, flag]) => ({ numbers: all.get(name) ?? NumberSet.EMPTY, flag })),
      version,
    );
  }

  /** Whether no file has changed since these were read. */
  isCurrent(profile: Profile, directory: string): boolean {
    try {
      return this.version !== undefined && this.version === versionOf(profile, directory);
    } catch {
      // `read` meets the same fault, and reports it.
      return false;
    }
  }

  /** `flags`, with those that follow the sequences set for this number. */
  apply(flags: number, number: number): number {
    let found = 0;
    for (const { numbers, flag } of this.members) if (numbers.has(number)) found |= flag;
    return (flags & ~SEQUENCE_FLAGS) | (found ^ Flag.seen);
  }

  /** The numbers whose flags may differ from what they were under `last`. */
  changedSince(last: Marks | undefined): NumberSet {
    if (last?.members.length !== this.members.length) return NumberSet.ALL;
    return this.members.reduce((changed, { numbers }, index) => {
      const before = last.members[index].numbers;
      return numbers === before ? changed : changed.union(numbers.minus(before)).union(before.minus(numbers));
    }, NumberSet.EMPTY);
  }
}
