// A folder's sequences: public ones in its sequences file, private ones in the context as `atr-NAME-DIRECTORY`.
import path from 'node:path';
import type { Profile } from '../config/profile.ts';
import { contextFile } from './context.ts';
import { type DataEntry, readDataFile, toStored, updateDataFile } from './data-file.ts';
import { NumberSet } from './number-set.ts';

/** `cur` is one of them. An empty sequence is the same as none. */
export type Sequences = Map<string, NumberSet>;

/** The sequence that an entry holds, if it holds one. */
type Naming = (entryName: string) => string | undefined;

const publicNaming: Naming = (name) => name;

function privateNaming(directory: string): Naming {
  const suffix = `-${toStored(directory)}`;
  return (name) => (name.startsWith('atr-') && name.endsWith(suffix) ? name.slice(4, -suffix.length) : undefined);
}

export function sequencesFile(profile: Profile, directory: string): string {
  return path.join(directory, profile.settings.mhSequences);
}

/** Splits entries into sequences and the rest, such as a damaged line, which is passed over and kept. */
function split(entries: readonly DataEntry[], naming: Naming): { sequences: Sequences; rest: DataEntry[] } {
  const sequences: Sequences = new Map();
  const rest: DataEntry[] = [];
  for (const entry of entries) {
    const name = entry.name === undefined ? undefined : naming(entry.name);
    const numbers = name === undefined ? undefined : NumberSet.parse(entry.value);
    if (name === undefined || numbers === undefined) rest.push(entry);
    else addTo(sequences, name, numbers);
  }
  return { sequences, rest };
}

async function readPrivate(profile: Profile, directory: string): Promise<Sequences> {
  return split(await readDataFile(profile, contextFile(profile)), privateNaming(directory)).sequences;
}

export async function readSequences(profile: Profile, directory: string): Promise<Sequences> {
  const { sequences } = split(await readDataFile(profile, sequencesFile(profile, directory)), publicNaming);
  return new Map([...sequences, ...(await readPrivate(profile, directory))]);
}

/**
 * Changes sequences under nmh's lock, and resolves once the change is on disk. `change` may be called more than
 * once. A private sequence stays private and a new one is public, unless `visibility` says otherwise.
 */
export async function updateSequences(
  profile: Profile,
  directory: string,
  change: (sequences: Sequences) => void,
  visibility: ReadonlyMap<string, 'public' | 'private'> = new Map(),
): Promise<void> {
  const hidden = await readPrivate(profile, directory);
  const isPrivate = (name: string): boolean => (visibility.get(name) ?? (hidden.has(name) && 'private')) === 'private';
  let changed: Sequences = new Map();
  const entriesOf = (wantPrivate: boolean, entryName: (name: string) => string): DataEntry[] =>
    [...changed]
      .filter(([name, numbers]) => !numbers.isEmpty && isPrivate(name) === wantPrivate)
      .map(([name, numbers]) => ({ name: entryName(name), value: numbers.toString() }));

  await updateDataFile(profile, sequencesFile(profile, directory), (entries) => {
    const { sequences, rest } = split(entries, publicNaming);
    changed = new Map([...sequences, ...hidden]);
    change(changed);
    return [...entriesOf(false, (name) => name), ...rest];
  });
  if (hidden.size === 0 && ![...changed.keys()].some(isPrivate)) return;
  await updateDataFile(profile, contextFile(profile), (entries) => [
    ...split(entries, privateNaming(directory)).rest,
    ...entriesOf(true, (name) => `atr-${name}-${toStored(directory)}`),
  ]);
}

export function addTo(sequences: Sequences, name: string, numbers: NumberSet): void {
  sequences.set(name, sequences.get(name)?.union(numbers) ?? numbers);
}

export function removeFrom(sequences: Sequences, name: string, numbers: NumberSet): void {
  const members = sequences.get(name);
  if (members) sequences.set(name, members.minus(numbers));
}

/** Takes numbers out of every sequence but `cur`, which may name a message that is gone. */
export function forget(sequences: Sequences, numbers: NumberSet): void {
  for (const name of sequences.keys()) if (name !== 'cur') removeFrom(sequences, name, numbers);
}

/** Records new mail: it sheds what a former holder of its number belonged to, and joins each Unseen-Sequence. */
export function markNew(profile: Profile, sequences: Sequences, numbers: NumberSet): void {
  forget(sequences, numbers);
  for (const name of profile.settings.unseenSequence ?? []) addTo(sequences, name, numbers);
}
