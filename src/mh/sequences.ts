// A folder's sequences: public ones in its sequences file, private ones in the context as `atr-NAME-DIRECTORY`.
import fs from 'node:fs';
import path from 'node:path';
import type { Profile } from '../config/profile.ts';
import { contextFile } from './context.ts';
import { type DataEntry, readDataFile, toStored, updateDataFile } from './data-file.ts';
import { readFolder } from './folder.ts';
import { NumberSet } from './number-set.ts';

/** `cur` is one of them. An empty sequence is the same as none. */
export type Sequences = Map<string, NumberSet>;

/** How a file names the entry for a sequence. */
export interface Naming {
  prefix: string;
  suffix: string;
}

export const PUBLIC_NAMING: Naming = { prefix: '', suffix: '' };
export const privateNaming = (directory: string): Naming => ({ prefix: 'atr-', suffix: `-${toStored(directory)}` });

export function sequenceName({ name }: DataEntry, { prefix, suffix }: Naming): string | undefined {
  if (!name?.startsWith(prefix) || !name.endsWith(suffix)) return undefined;
  return name.slice(prefix.length, name.length - suffix.length) || undefined;
}

/** Like nmh, it passes over a word that is no number or range. */
function parseMembers(value: string): NumberSet {
  const valid = (word: string): boolean => NumberSet.parse(word) !== undefined;
  return NumberSet.parse(value) ?? NumberSet.parse(value.split(/\s+/).filter(valid).join(' ')) ?? NumberSet.EMPTY;
}

/** Of two entries for one sequence the last counts, as it does for nmh. */
export function fromEntries(entries: readonly DataEntry[], naming: Naming): Sequences {
  const sequences: Sequences = new Map();
  for (const entry of entries) {
    const name = sequenceName(entry, naming);
    if (name !== undefined) sequences.set(name, parseMembers(entry.value));
  }
  return sequences;
}

export function sequencesFile(profile: Profile, directory: string): string {
  return path.join(directory, profile.settings.mhSequences);
}

/** An empty `mh-sequences` entry in the MH profile tells nmh to keep every sequence in the context. */
export const hasPublicSequences = (profile: Profile): boolean => profile.mhEntries.get('mh-sequences') !== '';

export function isReadOnly(directory: string): boolean {
  try {
    fs.accessSync(directory, fs.constants.W_OK);
    return false;
  } catch {
    return fs.existsSync(directory);
  }
}

export async function readPublic(profile: Profile, directory: string, waitMs?: number): Promise<Sequences> {
  if (!hasPublicSequences(profile)) return new Map();
  return fromEntries(await readDataFile(profile, sequencesFile(profile, directory), waitMs), PUBLIC_NAMING);
}

export async function readPrivate(profile: Profile, directory: string, waitMs?: number): Promise<Sequences> {
  return fromEntries(await readDataFile(profile, contextFile(profile), waitMs), privateNaming(directory));
}

export async function readSequences(profile: Profile, directory: string, waitMs?: number): Promise<Sequences> {
  return new Map([
    ...(await readPublic(profile, directory, waitMs)),
    ...(await readPrivate(profile, directory, waitMs)),
  ]);
}

export type Visibility = ReadonlyMap<string, 'public' | 'private'>;

/** Makes the entries hold `wanted`. One that needs no change keeps its place and its text, even if that is damaged. */
function toEntries(entries: readonly DataEntry[], naming: Naming, wanted: Sequences): DataEntry[] {
  const before = fromEntries(entries, naming);
  const changed = new Map<string, string>();
  for (const name of new Set([...before.keys(), ...wanted.keys()])) {
    const value = wanted.get(name)?.toString() ?? '';
    if (value !== (before.get(name)?.toString() ?? '')) changed.set(name, value);
  }
  const take = (name: string): DataEntry[] => {
    const value = changed.get(name);
    changed.set(name, '');
    return value ? [{ name: naming.prefix + name + naming.suffix, value }] : [];
  };
  const kept = entries.flatMap((entry) => {
    const name = sequenceName(entry, naming);
    return name !== undefined && changed.has(name) ? take(name) : [entry];
  });
  return [...kept, ...[...changed.keys()].flatMap(take)];
}

/**
 * Changes sequences under nmh's lock, and resolves once the change is on disk. `change` may be called more than
 * once. A private sequence stays private and a new one is public, unless `visibility` says otherwise; in a
 * read-only folder what changes becomes private. `first` runs once before the change, under the same lock.
 */
export async function updateSequences(
  profile: Profile,
  directory: string,
  change: (sequences: Sequences) => void,
  visibility: Visibility = new Map(),
  first?: () => Promise<void>,
): Promise<void> {
  const canPublish =
    hasPublicSequences(profile) && (!isReadOnly(directory) || [...visibility.values()].includes('public'));
  let shown: Sequences = new Map();
  const apply = (hidden: Sequences): Record<'public' | 'private', Sequences> => {
    const all = new Map([...shown, ...hidden]);
    change(all);
    const parts = { public: new Map(), private: new Map() };
    for (const [name, members] of all) {
      const cannotStay = !canPublish && members.toString() !== shown.get(name)?.toString();
      parts[cannotStay ? 'private' : (visibility.get(name) ?? (hidden.has(name) ? 'private' : 'public'))].set(
        name,
        members,
      );
    }
    return parts;
  };

  if (canPublish) {
    const hidden = await readPrivate(profile, directory);
    let touchesContext = hidden.size > 0;
    const changePublic = (entries: DataEntry[]): DataEntry[] => {
      shown = fromEntries(entries, PUBLIC_NAMING);
      const parts = apply(hidden);
      touchesContext ||= parts.private.size > 0;
      return toEntries(entries, PUBLIC_NAMING, parts.public);
    };
    await updateDataFile(profile, sequencesFile(profile, directory), changePublic, first);
    if (!touchesContext) return;
  } else {
    await first?.();
    shown = await readPublic(profile, directory);
  }
  // The change is made anew on what the context holds under its own lock, so that no other writer's is undone.
  const naming = privateNaming(directory);
  await updateDataFile(profile, contextFile(profile), (entries) =>
    toEntries(entries, naming, apply(fromEntries(entries, naming)).private),
  );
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

/**
 * Takes out of every sequence but `cur` the numbers that name no file. Called under the lock, it spares mail that
 * came after the caller listed the folder. With the messages `known` then, it mostly needs no second listing.
 */
export function forgetMissing(sequences: Sequences, directory: string, known: NumberSet = NumberSet.EMPTY): void {
  const doubtful = [...sequences].filter(([name, members]) => name !== 'cur' && !members.minus(known).isEmpty);
  // In a read-only folder the result would be a private copy, which hides the owner's later changes.
  if (doubtful.length === 0 || isReadOnly(directory)) return;
  const present = NumberSet.of(readFolder(directory).numbers);
  for (const [name, members] of doubtful) sequences.set(name, members.intersect(present));
}

/** Drops the numbers that name no file, as nmh does whenever it writes, so that no new message inherits them. */
export function pruneSequences(profile: Profile, directory: string): Promise<void> {
  return updateSequences(profile, directory, (sequences) => forgetMissing(sequences, directory));
}
