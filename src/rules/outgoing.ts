// Outgoing targets: the relay by which each recipient's mail leaves.
import type { Profile } from '../config/profile.ts';
import { type Header, rawValues } from '../mh/header.ts';
import { isOwnAddress, type Router } from '../mh/send/dispatch.ts';
import { relayTransport } from '../mh/send/transport.ts';
import type { RuleSet } from './rule-set.ts';
import { describeErrors, readRules } from './rules-file.ts';
import { matchingTargets, newsgroupsIn } from './targets.ts';

export interface OutgoingTargets {
  /** Whether a target takes this recipient. */
  takes(address: string, header?: Header): boolean;
  /** A router that leaves to `rest` whom no target takes. */
  before(rest: Router): Router;
}

export function readOutgoingTargets(profile: Profile, warn: (reason: string) => void): OutgoingTargets | undefined {
  const file = readRules(profile);
  for (const error of describeErrors(file)) warn(error);
  return file.rules && outgoingTargets(profile, file.rules);
}

export function outgoingTargets(profile: Profile, { outgoing }: RuleSet): OutgoingTargets | undefined {
  if (outgoing.length === 0) return undefined;
  const transports = new Map(Object.values(profile.targetRelays).map((relay) => [relay, relayTransport(relay)]));
  // The first target alone: by two relays the recipient would get the message twice.
  const relayFor = (address: string, header: Header | undefined): string | undefined => {
    if (isOwnAddress(profile, address)) return undefined;
    const newsgroups = newsgroupsIn(header ? rawValues(header, 'Newsgroups') : []);
    const [rule] = matchingTargets(outgoing, 'smtp', [address.toLowerCase()], newsgroups);
    return rule && profile.targetRelays[rule.target.toLowerCase()];
  };
  return {
    takes: (address, header) => relayFor(address, header) !== undefined,
    before: (rest) => (address, header) => {
      const relay = relayFor(address, header);
      return relay === undefined ? rest(address, header) : transports.get(relay);
    },
  };
}
