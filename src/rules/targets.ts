// Which targets a message is for.
import type { TargetRule } from './parse.ts';

/** The envelope is gone by the time mail is in a folder. The last three are where delivery agents record it. */
export const RECIPIENT_FIELDS: readonly string[] = [
  'to',
  'cc',
  'bcc',
  'resent-to',
  'resent-cc',
  'delivered-to',
  'x-original-to',
  'envelope-to',
];

export function newsgroupsIn(values: readonly string[]): string[] {
  return values.flatMap((value) => value.toLowerCase().match(/[^\s,]+/g) ?? []);
}

/** The lines that match, in the order of the file, or else the Default. The names are in lower case. */
export function matchingTargets(
  rules: readonly TargetRule[],
  source: 'inc' | 'smtp',
  recipients: readonly string[],
  newsgroups: readonly string[],
): TargetRule[] {
  const open = rules.filter((rule) => (rule.source ?? source) === source);
  const matching = open.filter(
    (rule) =>
      (rule.recipient && recipients.some(rule.recipient)) || rule.newsgroups.some((test) => newsgroups.some(test)),
  );
  return matching.length > 0 ? matching : open.filter(({ isDefault }) => isDefault);
}
