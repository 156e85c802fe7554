// The witness tells a stale write of the sequences from one that the user meant.
//
// It is a sequence of our own, such as `mhpopdqwert57`. It holds the latest messages, and each write of ours gives it a
// higher number in its name. An MH command keeps it like any other. But one that listed the folder before a message
// came drops that message from it, and one that read the sequences before our write brings back an older name.
import { randomBytes } from 'node:crypto';
import { NumberSet } from '../../mh/number-set.ts';
import type { Sequences } from '../../mh/sequences.ts';
import type { Counters, Witness } from '../record/format.ts';
import type { Snapshot } from '../record/snapshot.ts';

/** Four letters tell folders apart, since `refile -retainsequences` carries a witness along. Then `f` or `c`: file or context. */
const NAME = /^(mhpopd[a-z]{4}[fc])(\d+)$/;
const TAGGED_LENGTH = 10;
/** It holds what has come within so long, and at least so many messages, so that it outlasts a few removals. */
const RECENT_MS = 24 * 3600_000;
const MIN_MEMBERS = 16;
/** A folder with two names or two users has a record and a witness for each. They must not undo each other's. */
const MAX_OTHERS = 16;

export const isWitnessName = (name: string): boolean => NAME.test(name);

/** What the sequences have of a witness. */
export interface FoundWitness {
  /** 0 if it has gone. */
  version: number;
  members: NumberSet;
}

export function findWitness(sequences: Sequences, { stems }: Witness): FoundWitness {
  const found = stems.map((stem) => {
    let latest: FoundWitness = { version: 0, members: NumberSet.EMPTY };
    for (const [name, members] of sequences) {
      const version = name.startsWith(stem) ? Number(name.slice(stem.length)) : 0;
      if (version > latest.version) latest = { version, members };
    }
    return latest;
  });
  return found.reduce((a, b) => ({ version: Math.min(a.version, b.version), members: a.members.intersect(b.members) }));
}

/** The rows of the messages that the witness was given. */
export function memberRows(snapshot: Snapshot, { firstId, endId }: Witness): { start: number; end: number } {
  return { start: snapshot.rowFrom(firstId), end: snapshot.rowFrom(endId) };
}

/** The witness for a write to these places. */
export function nextWitness(
  snapshot: Snapshot,
  counters: Counters,
  places: { inFile: boolean; inContext: boolean },
): Witness {
  const letters = (): string => String.fromCharCode(...randomBytes(4).map((byte) => 97 + (byte % 26)));
  const tagged = counters.witness?.stems[0].slice(0, TAGGED_LENGTH) ?? `mhpopd${letters()}`;
  const since = Date.now() - RECENT_MS;
  let start = Math.max(0, snapshot.count - MIN_MEMBERS);
  while (start > 0 && snapshot.columns.arrived[start - 1] > since) start--;
  return {
    stems: [...(places.inFile ? [`${tagged}f`] : []), ...(places.inContext ? [`${tagged}c`] : [])],
    version: counters.modseq,
    firstId: snapshot.count > 0 ? snapshot.columns.id[start] : counters.nextId,
    endId: counters.nextId,
  };
}

export const namesOf = ({ stems, version }: Witness): string[] => stems.map((stem) => stem + version);
export const isForContext = (name: string): boolean => name[TAGGED_LENGTH] === 'c';

/** Puts it in place of the record's earlier ones. */
export function placeWitness(sequences: Sequences, snapshot: Snapshot, witness: Witness): void {
  const { start, end } = memberRows(snapshot, witness);
  const members = NumberSet.of(snapshot.columns.number.subarray(start, end));
  const isOwn = (name: string): boolean => name.startsWith(witness.stems[0].slice(0, TAGGED_LENGTH));
  const all = [...sequences.keys()].filter(isWitnessName);
  // Each write puts its own last, so the first are those that no record has renewed for longest.
  const surplus = all.filter((name) => !isOwn(name)).slice(0, -MAX_OTHERS);
  for (const name of [...all.filter(isOwn), ...surplus]) sequences.delete(name);
  for (const name of namesOf(witness)) sequences.set(name, members);
}
