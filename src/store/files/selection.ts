// What an MH command leaves in a folder's sequences.
import { NumberSet } from '../../mh/number-set.ts';
import type { PickRequest } from '../../mh/search/pick.ts';
import type { Place, Sequences } from '../../mh/sequences.ts';
import { addTo, forgetMissing, updateSequences } from './sequences.ts';

export interface Selection {
  /** The messages that the command has seen in the folder. */
  listed?: readonly number[];
  /** The messages that the command was given, for each Previous-Sequence. */
  previous?: readonly number[];
  /** The new current message. */
  cur?: number;
  /** What pick has found, and the sequences that are to hold it. */
  picked?: PickRequest['sequences'] & { hits: readonly number[] };
  /** Drops the messages that no longer exist even if there is nothing to record. */
  prunes?: boolean;
  /** How long to wait for nmh's lock. */
  waitMs?: number;
}

/**
 * Records a selection in one update, and like nmh drops from the sequences the messages that no longer exist. With
 * nothing to record it writes nothing.
 */
export async function recordSelection(
  { profile, directory }: Place,
  { listed = [], previous, cur, picked, prunes, waitMs }: Selection,
): Promise<void> {
  const previousNames = (previous && profile.settings.previousSequence) ?? [];
  const { names = [], hits = [], keepsMembers, isPublic } = picked ?? {};
  if (!prunes && previousNames.length === 0 && cur === undefined && names.length === 0) return;
  const record = (sequences: Sequences): void => {
    for (const name of previousNames) sequences.set(name, NumberSet.of(previous ?? []));
    if (cur !== undefined) sequences.set('cur', NumberSet.of([cur]));
    for (const name of names) {
      if (name === 'cur') sequences.set(name, NumberSet.of([Math.max(hits[0], hits[hits.length - 1])]));
      else if (keepsMembers) addTo(sequences, name, NumberSet.of(hits));
      else sequences.set(name, NumberSet.of(hits));
    }
    forgetMissing(sequences, directory, NumberSet.of(listed));
  };
  const chosen = isPublic === undefined ? [] : names.map((name) => [name, isPublic ? 'public' : 'private'] as const);
  await updateSequences({ profile, directory }, record, { visibility: new Map(chosen), waitMs });
}
