// What a change does to a record's counters.
import { Flag, type Message } from '../message.ts';
import type { Counters } from './format.ts';
import { Snapshot } from './snapshot.ts';

const MAX_DEPARTURES = 16;
const MAX_DEPARTED_COPIES = 256;

export const NO_COUNTERS: Counters = {
  generation: 0,
  nextId: 1,
  modseq: 1,
  offered: 1,
  announced: 0,
  recent: 1,
  departures: [],
  departedCopies: [],
  knowsDashes: true,
};

/** Gives a new modseq to the change and to its messages, where clients can see a difference or a message has modseq 0. */
export function counted(
  snapshot: Snapshot,
  before: Counters,
  put: readonly Message[],
  gone: readonly Message[],
): Counters {
  const after = { ...before };
  for (const message of put) {
    const row = snapshot.rowOf(message.id);
    const looksSame = row !== -1 && snapshot.columns.flags[row] === message.flags;
    if (looksSame && snapshot.keywords(row) === message.keywords && message.modseq !== 0) continue;
    after.modseq = before.modseq + 1;
    message.modseq = after.modseq;
  }
  if (gone.length === 0) return after;
  const ids = gone.map(({ id }) => id).sort((a, b) => a - b);
  after.modseq = before.modseq + 1;
  after.departures = withDeparture(before.departures, [after.modseq, ids[0], ids[ids.length - 1]]);
  after.departedCopies = withCopies(before.departedCopies, gone);
  return after;
}

export function withCopies(
  known: Counters['departedCopies'],
  gone: Counters['departedCopies'],
): Counters['departedCopies'] {
  const added = gone.filter(({ copy }) => copy > 1).map(({ digest, ino, copy }) => ({ digest, ino, copy }));
  return added.length === 0 ? known : [...known, ...added].slice(-MAX_DEPARTED_COPIES);
}

function withDeparture(known: Counters['departures'], latest: Counters['departures'][0]): Counters['departures'] {
  if (known.length < MAX_DEPARTURES) return [...known, latest];
  const [first, second, ...rest] = known;
  return [[second[0], Math.min(first[1], second[1]), Math.max(first[2], second[2])], ...rest, latest];
}

const secondsSince2025 = (): number => (Date.now() - Date.UTC(2025, 0)) / 1000;

/** Quarter seconds since 2025, so that it rises even when every earlier generation is forgotten. */
export function generationAfter(...earlier: number[]): number {
  return Math.max(Math.floor(secondsSince2025() * 4), ...earlier.map((each) => each + 1));
}

/** An id above all that were given, where nothing says how many were. No folder gets a message a second for years. */
export const idAboveAll = (): number => Math.floor(secondsSince2025());

/**
 * What can be kept of a record that was damaged or restored. Its ids start at `lowestId` or later. It loses \Deleted: a
 * client may have taken that back in the part that is lost, and its next EXPUNGE would remove the message.
 */
export function salvaged(snapshot: Snapshot, counters: Counters, lowestId: number): [Snapshot, Counters] {
  const shift = Math.max(0, lowestId - (snapshot.count > 0 ? snapshot.columns.id[0] : counters.nextId));
  const messages = Array.from(snapshot, (each) => ({
    ...each,
    id: each.id + shift,
    flags: each.flags & ~Flag.deleted,
  }));
  const { nextId, offered, announced, recent, witness } = counters;
  return [
    Snapshot.EMPTY.with(messages),
    {
      ...counters,
      nextId: nextId + shift,
      offered: offered + shift,
      announced: announced && announced + shift,
      recent: recent + shift,
      departures: [],
      witness: witness && { ...witness, firstId: witness.firstId + shift, endId: witness.endId + shift },
    },
  ];
}
