// Finds conditions that are none, such as `Enamel:status=New || Enamel:status=Old`.
import { UNFILED } from './parse.ts';
import { evaluate, FOLDER, HEADER_PREFIX, type Query, STATUS, type Term } from './query.ts';

const MAX_STEPS = 100_000;
/** Fields that next to no message lacks. */
const ALWAYS_THERE = ['from', 'to', 'subject', 'date', 'message-id', 'received'].map((name) => HEADER_PREFIX + name);

const keyOf = ({ attribute, operator, pattern }: Term): string => `${attribute} ${operator} ${pattern}`;

/** Whether every unfiled message matches, whatever it holds. False where finding out would take too long. */
export function matchesEverything(query: Query): boolean {
  const assumed = new Map<string, boolean>();
  let steps = 0;

  /** Undefined where it depends on the message, and nothing is assumed of it yet. */
  function answer(term: Term, status: string): boolean | undefined {
    steps++;
    if (term.attribute === STATUS) return term.test(status);
    if (term.attribute === FOLDER) return term.test(UNFILED);
    if (term.operator === '=' && ALWAYS_THERE.includes(term.attribute)) {
      if (/^\*+$/.test(term.pattern)) return true;
      if (term.pattern === '') return false;
    }
    return assumed.get(keyOf(term));
  }

  function always(status: string): boolean {
    const result = steps < MAX_STEPS && evaluate(query, (term) => answer(term, status));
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
