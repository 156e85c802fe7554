// What the rules make of one message. Nothing here changes anything.
import type { MessageHeader } from './headers.ts';
import type { Attributes, Entry, Placement, Status } from './ledger.ts';
import { type RedirectRule, type SetRule, type TargetRule, UNFILED } from './parse.ts';
import { FOLDER, HEADER_PREFIX, type Lookup, matches, STATUS } from './query.ts';
import { EXPIRED, folderIn, type RuleSet, removesMail } from './rule-set.ts';
import { matchingTargets, newsgroupsIn } from './targets.ts';

/** One folder that the message is to be in. */
export interface Outcome extends Placement {
  /** The lines that changed an attribute. */
  set: readonly SetRule[];
  /** The line that makes it due. */
  expiredBy: number | undefined;
}

export interface Decision {
  outcomes: readonly Outcome[];
  /** Whether a Target line took it. */
  isClaimed: boolean;
  /** Those of the targets that it goes to now. */
  redirects: readonly RedirectRule[];
}

interface Candidate {
  entry: Entry;
  status: Status;
  header: MessageHeader;
}

export function decide(rules: RuleSet, entry: Entry, status: Status, header: MessageHeader): Decision {
  const { stage, folder } = entry;
  const isRouted =
    folder === rules.inbox && (stage === 'new' || stage === 'repeat' || (stage === 'unclaimed' && status === 'New'));
  let targets: TargetRule[] = [];
  if (isRouted && rules.local.length > 0) {
    targets = matchingTargets(rules.local, 'inc', header.recipients(), newsgroupsIn(header.values('newsgroups')));
  }
  const starts = targets.length > 0 ? targets : [{ target: folder, line: undefined }];
  const outcomes = new Map<string, Outcome>();
  for (const { target, line } of starts) {
    const outcome = follow(rules, { entry, status, header }, target, line);
    if (!outcomes.has(outcome.folder)) outcomes.set(outcome.folder, outcome);
  }
  return {
    outcomes: [...outcomes.values()],
    isClaimed: targets.length > 0,
    redirects: isRouted ? rules.redirects.filter((rule) => starts.some(({ target }) => target === rule.target)) : [],
  };
}

const MAX_PASSES = 100;
const NO_VALUES: readonly string[] = [];

/** Applies Folder, SetAttribute and Expire to a message that starts in this folder. */
function follow(rules: RuleSet, { entry, status, header }: Candidate, start: string, startLine?: number): Outcome {
  let attributes = new Map(entry.attributes);
  const setBy = new Map<string, SetRule>();
  let folder = start;
  let line = startLine;
  let target = rules.places.get(start)?.target;
  const lookup: Lookup = (attribute) => {
    const value = attribute === FOLDER ? (rules.places.get(folder)?.name ?? UNFILED) : attributes.get(attribute);
    if (value !== undefined) return [value];
    if (attribute === STATUS) return [status];
    return attribute.startsWith(HEADER_PREFIX) ? header.values(attribute.slice(HEADER_PREFIX.length)) : NO_VALUES;
  };
  const sorted = (): Attributes => [...attributes].sort(([a], [b]) => (a < b ? -1 : 1));
  const state = (): string => (attributes.size === 0 ? folder : JSON.stringify([folder, sorted()]));

  // A line may depend on a later one. So the lines are gone through until that leads to a state that they have led
  // to before, from which another run would get no further.
  const apply = (steps: RuleSet['steps']): void => {
    folder = start;
    line = startLine;
    target = rules.places.get(start)?.target;
    for (const seen = new Set<string>(); !seen.has(state()) && seen.size < MAX_PASSES; ) {
      seen.add(state());
      for (const rule of steps) {
        if (rule.kind === 'set') {
          if (!matches(rule.query, lookup)) continue;
          if (rule.value === '') attributes.delete(rule.attribute);
          else attributes.set(rule.attribute, rule.value);
          setBy.set(rule.attribute, rule);
        } else if (entry.stage !== 'hand' && (target || rule.folder.startsWith('+')) && matches(rule.query, lookup)) {
          folder = folderIn(target ?? '', rule.folder);
          line = rule.line;
          target = rules.places.get(folder)?.target ?? target;
        }
      }
    }
  };
  apply(rules.steps);
  if (attributes.get(STATUS) === EXPIRED && rules.steps.some((rule) => rule.kind === 'set' && !removesMail(rule))) {
    // A removal cannot be taken back, so it must hold with the attributes that later lines set as well.
    attributes = new Map(entry.attributes);
    setBy.clear();
    apply(rules.steps.filter((rule) => !removesMail(rule)));
    apply(rules.steps);
  }

  const place = rules.places.get(folder);
  if (attributes.get(STATUS) === EXPIRED) {
    // In a folder that is only a destination, mail that the rules did not bring is not theirs to remove.
    const isOurs = entry.stage !== 'hand' || place?.target !== undefined || (place?.expires.length ?? 0) > 0;
    // The status is not stored, so that it does not outlive its line if the removal fails.
    const due = isOurs ? 0 : undefined;
    const expiredBy = setBy.get(STATUS)?.line;
    return { folder: start, line: startLine, attributes: entry.attributes, judged: status, set: [], due, expiredBy };
  }
  const expire = place?.expires.filter((rule) => matches(rule.query, lookup)).sort((a, b) => a.ageMs - b.ageMs)[0];
  const before = new Map(entry.attributes);
  return {
    folder,
    line,
    attributes: attributes.size === 0 ? undefined : sorted(),
    judged: status,
    set: [...setBy.values()].filter(({ attribute }) => attributes.get(attribute) !== before.get(attribute)),
    due: expire && entry.ageStart + expire.ageMs,
    expiredBy: expire?.line,
  };
}
