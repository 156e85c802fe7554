// Outgoing targets: the relay by which each recipient's mail leaves.
import type { Profile } from '../config/profile.ts';
import { rawValues } from '../message/header.ts';
import type { TargetRelay } from '../send/sender.ts';
import type { RuleSet } from './rule-set.ts';
import { describeErrors, readRules } from './rules-file.ts';
import { matchingTargets, newsgroupsIn } from './targets.ts';

export function readTargetRelay(
  profile: Profile,
  path: string | undefined,
  warn: (reason: string) => void,
): TargetRelay | undefined {
  const file = readRules(profile, path);
  for (const error of describeErrors(file)) warn(error);
  return file.rules && targetRelayOf(profile, file.rules);
}

export function targetRelayOf(profile: Profile, { outgoing }: RuleSet): TargetRelay | undefined {
  if (outgoing.length === 0) return undefined;
  return (address, header) => {
    const newsgroups = newsgroupsIn(header ? rawValues(header, 'Newsgroups') : []);
    // The first target alone: by two relays the recipient would get the message twice.
    const [rule] = matchingTargets(outgoing, 'smtp', [address.toLowerCase()], newsgroups);
    return rule && profile.targetRelays[rule.target.toLowerCase()].value;
  };
}
