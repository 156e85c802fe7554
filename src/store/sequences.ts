// Changes a folder's sequences.
import { contextFile } from '../mh/context.ts';
import { type DataEntry, HeldDataFile, updateDataFile } from '../mh/data-file.ts';
import { readFolder } from '../mh/folder.ts';
import { DEFAULT_WAIT_MS, waitForLock } from '../mh/lock.ts';
import { NumberSet } from '../mh/number-set.ts';
import {
  fromEntries,
  hasPublicSequences,
  isReadOnly,
  PUBLIC_NAMING,
  privateNaming,
  readPrivate,
  readPublic,
  type Sequences,
  sequencesFile,
  toEntries,
} from '../mh/sequences.ts';
import type { Folder } from './folder.ts';
import type { Snapshot } from './snapshot.ts';

export type Visibility = ReadonlyMap<string, 'public' | 'private'>;

/**
 * Changes sequences under nmh's lock, and resolves once the change is on disk. `change` may be called more than
 * once. A private sequence stays private and a new one is public, unless `visibility` says otherwise; in a
 * read-only folder what changes becomes private. `first` runs once before the change, under the same lock.
 */
export async function updateSequences(
  { profile, directory }: Pick<Folder, 'profile' | 'directory'>,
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
      const place = visibility.get(name) ?? (hidden.has(name) ? 'private' : 'public');
      parts[cannotStay ? 'private' : place].set(name, members);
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
    const file = sequencesFile(profile, directory);
    const obstacle = `${file} is locked by another program`;
    const held = await waitForLock(DEFAULT_WAIT_MS, obstacle, () => HeldDataFile.try(profile, file));
    let isWritten = false;
    try {
      await first?.();
      isWritten = held.update(changePublic);
    } finally {
      await held.release();
    }
    if (!isWritten) await updateDataFile(profile, file, changePublic);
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
export function pruneSequences(folder: Folder): Promise<void> {
  return updateSequences(folder, (sequences) => forgetMissing(sequences, folder.directory));
}

/** The same text for the same sequences. */
export function formatSequences(sequences: Sequences): string {
  return [...sequences]
    .flatMap(([name, members]) => (members.isEmpty ? [] : `${name}: ${members}`))
    .sort()
    .join('\n');
}

/**
 * Within `locked`. A `sortm` or `folder -pack` that starts just as we remove a message stops when it misses that file,
 * and leaves the sequences as we have `written` them. This makes them follow what it has renumbered since `before`.
 */
export async function renumberSequences(folder: Folder, before: Snapshot, written: string): Promise<void> {
  const { count, columns } = folder.snapshot;
  const moves: { from: number; to: number }[] = [];
  for (let row = 0, old = 0; row < count; row++) {
    while (old < before.count && before.columns.id[old] < columns.id[row]) old++;
    const from = before.columns.number[old];
    if (old < before.count && from !== columns.number[row]) moves.push({ from, to: columns.number[row] });
  }
  if (moves.length === 0) return;
  const vacated = NumberSet.of(moves.flatMap(({ from, to }) => [from, to]));
  await updateSequences(folder, (sequences) => {
    if (formatSequences(sequences) !== written) return;
    for (const [name, members] of sequences) {
      const moved = NumberSet.of(moves.flatMap(({ from, to }) => (members.has(from) ? to : [])));
      sequences.set(name, members.minus(vacated).union(moved));
    }
  });
  await folder.update();
}
