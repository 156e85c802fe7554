// The one way to tell which of the messages that we knew a file is. The refresh, the rules and the import of old state use it.
import { groupBy } from '../system/group-by.ts';
import type { Message } from './message.ts';

export type Traits = Pick<Message, 'digest' | 'ino'> & Partial<Pick<Message, 'number' | 'originalId' | 'arrived'>>;

/** What the two must share, the surest first. A row counts only where both sides have all its traits. */
const SIGNS = [
  ['id', ['originalId', 'digest']],
  // An edit changes the digest.
  ['id', ['originalId', 'ino', 'arrived']],
  ['file', ['digest', 'ino', 'number']],
  ['file', ['digest', 'ino']],
  ['number', ['digest', 'number']],
  ['digest', ['digest']],
] as const;

export type Sign = (typeof SIGNS)[number][0];

/** Gives pairs, in which each of `known` and each of `found` is at most once. */
export function* matchMessages<Known extends Traits, Found extends Traits>(
  known: Iterable<Known>,
  found: readonly Found[],
  accepts: (known: Known, found: Found, sign: Sign) => boolean,
): Generator<[Known, Found]> {
  const unmatched = new Set(known);
  let left = found;
  for (const [sign, traits] of SIGNS) {
    if (unmatched.size === 0 || left.length === 0) return;
    if (traits.some((trait) => left[0][trait] === undefined)) continue;
    const keyOf = (each: Traits): string => traits.map((trait) => each[trait]).join(' ');
    // Backwards, so that `pop` gives identical copies in their order.
    const candidates = groupBy([...unmatched].reverse(), keyOf);
    const rest: Found[] = [];
    for (const each of left) {
      const alike = candidates.get(keyOf(each));
      const candidate = alike?.at(-1);
      if (candidate && accepts(candidate, each, sign)) {
        alike?.pop();
        unmatched.delete(candidate);
        yield [candidate, each];
      } else {
        rest.push(each);
      }
    }
    left = rest;
  }
}
