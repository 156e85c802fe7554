import type { Range } from '../backend.ts';
import { formatRanges, intersect, normalize, type SequenceSet } from '../syntax/sequence-set.ts';
import { countBelow } from './columns.ts';
import type { View } from './view.ts';

/** RFC 7162 §3.2.10: the VANISHED (EARLIER) response for those of `uids` that left after `modseq`, if any did. */
export async function vanishedEarlier(view: View, modseq: number, uids: SequenceSet): Promise<string | undefined> {
  const { rows, snapshot } = view;
  if (modseq >= snapshot.highestModseq) return undefined;
  // Here `*` reaches past the last message, to those that were removed from the end.
  const lastUid = snapshot.uidNext - 1;
  const asked = intersect(normalize(uids, lastUid), [[1, lastUid]]);
  const suspects = intersect(normalize(await view.mailbox.vanishedSince(modseq), lastUid), asked);
  const vanished: Range[] = [];
  for (const [first, last] of suspects) {
    let from = first;
    for (let index = countBelow(rows, first); index < rows.count && rows.uid(index) <= last; index++) {
      if (rows.uid(index) > from) vanished.push([from, rows.uid(index) - 1]);
      from = rows.uid(index) + 1;
    }
    if (from <= last) vanished.push([from, last]);
  }
  return vanished.length > 0 ? `VANISHED (EARLIER) ${formatRanges(vanished)}` : undefined;
}
