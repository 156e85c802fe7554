import type { Profile } from '../../config/profile.ts';
import { checkRules } from '../../rules/findings.ts';
import { type Findings, fromProblem } from './finding.ts';

export function checkRulesFile(profile: Profile): Findings {
  return checkRules(profile).map((problem) => fromProblem('rules', problem));
}
