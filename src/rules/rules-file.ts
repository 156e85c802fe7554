// Reads the user's rules file.
import { hash } from 'node:crypto';
import { describeProblem, type Problem } from '../config/problem.ts';
import { type Profile, whyUntrusted } from '../config/profile.ts';
import { readLines } from '../config/text-file.ts';
import { errorMessage, isMissing } from '../system/errors.ts';
import { VERSION } from '../system/version.ts';
import { parseRules } from './parse.ts';
import { type Report, reviewRules } from './review.ts';
import { arrangeRules, type RuleSet } from './rule-set.ts';
import { RuleError } from './words.ts';

export interface RulesFile {
  /** Undefined if there is no file, or if it has an error. */
  rules: RuleSet | undefined;
  problems: readonly Problem[];
}

const MAX_PROBLEMS_OF_A_KIND = 20;

export interface RulesCache {
  last?: { key: string; result: RulesFile };
}

/** With one `cache`, it gives the same object for as long as the file and the settings that bear on it stay the same. */
export function readRules(profile: Profile, file: string | undefined, cache: RulesCache = {}): RulesFile {
  if (file === undefined) return { rules: undefined, problems: [] };
  const refused = (message: string): RulesFile => ({
    rules: undefined,
    problems: [{ severity: 'error', file, message }],
  });
  let read: ReturnType<typeof readLines>;
  try {
    read = readLines(file);
  } catch (error) {
    return isMissing(error) ? { rules: undefined, problems: [] } : refused(`cannot read it: ${errorMessage(error)}`);
  }
  const distrust = whyUntrusted(file, read.stats, profile.account);
  if (distrust !== undefined) return refused(distrust);

  const meaning = JSON.stringify([VERSION, profile.settings.inbox, Object.keys(profile.targetRelays), read.lines]);
  const key = [file, profile.account.home, profile.mhDirectory, meaning].join('\0');
  if (cache.last?.key !== key)
    cache.last = { key, result: compileRules(profile, file, read.lines, hash('sha256', meaning)) };
  return cache.last.result;
}

export function compileRules(profile: Profile, file: string, lines: readonly string[], fingerprint = ''): RulesFile {
  const problems: Problem[] = [];
  const counts = { error: 0, warning: 0 };
  const report: Report = (severity, at, message) => {
    if (++counts[severity] > MAX_PROBLEMS_OF_A_KIND) return;
    const { line, column } = 'position' in at ? at.position() : at;
    problems.push({ severity, file, line, column, message });
  };
  const parsed = parseRules(lines);
  let rules: RuleSet | undefined;
  try {
    // A line that did not parse may be what another refers to, so the review would mislead.
    if (parsed.errors.length === 0) rules = arrangeRules(profile, parsed.rules, fingerprint);
  } catch (error) {
    if (!(error instanceof RuleError)) throw error;
    parsed.errors.push(error);
  }
  for (const { at, message } of parsed.errors) report('error', at, message);
  if (rules) reviewRules(rules, report);
  return { rules: counts.error === 0 ? rules : undefined, problems };
}

export function describeErrors({ problems }: RulesFile): string[] {
  return problems.filter(({ severity }) => severity === 'error').map(describeProblem);
}
