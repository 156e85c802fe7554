// Finds conditions that are none, such as `Enamel:status=New || Enamel:status=Old`.
import { UNFILED } from './parse.ts';
import { FOLDER, HEADER_PREFIX, type Query, STATUS, type Term } from './query.ts';

const MAX_STEPS = 100_000;
/** Fields that next to no message lacks. */
const ALWAYS_THERE = ['from', 'to', 'subject', 'date', 'message-id', 'received'].map((name) => HEADER_PREFIX + name);

const keyOf = ({ attribute, operator, pattern }: Term): string => `${attribute} ${operator} ${pattern}`;

/** Whether every unfiled message matches, whatever it holds. False where finding out would take too long. */
export function matchesEverything(query: Query): boolean {
  const assumed = new Map<string, boolean>();
  let steps = 0;

  /** The truth of a query, or a comparison that it depends on and that nothing is assumed of yet. */
  function evaluate(part: Query, status: string): boolean | Term {
    steps++;
    if (part.kind === 'term') {
      if (part.attribute === STATUS) return part.test(status);
      if (part.attribute === FOLDER) return part.test(UNFILED);
      if (part.operator === '=' && ALWAYS_THERE.includes(part.attribute)) {
        if (/^\*+$/.test(part.pattern)) return true;
        if (part.pattern === '') return false;
      }
      return assumed.get(keyOf(part)) ?? part;
    }
    if (part.kind === 'not') {
      const inner = evaluate(part.part, status);
      return typeof inner === 'boolean' ? !inner : inner;
    }
    const decisive = part.kind === 'any';
    const results = part.parts.map((each) => evaluate(each, status));
    return results.includes(decisive) ? decisive : (results.find((result) => typeof result !== 'boolean') ?? !decisive);
  }

  function always(status: string): boolean {
    const result = steps < MAX_STEPS && evaluate(query, status);
    if (typeof result === 'boolean') return result;
    const holds = [false, true].every((value) => {
      assumed.set(keyOf(result), value);
      return always(status);
    });
    assumed.delete(keyOf(result));
    return holds;
  }

  return always('New') && always('Old');
}
