// What STATUS asks for: RFC 3501 §6.3.10, with SIZE of RFC 8438, HIGHESTMODSEQ of RFC 7162 and APPENDLIMIT of RFC 7889.
import type { Parser } from './parser.ts';

const ITEMS = [
  'MESSAGES',
  'RECENT',
  'UIDNEXT',
  'UIDVALIDITY',
  'UNSEEN',
  'SIZE',
  'HIGHESTMODSEQ',
  'APPENDLIMIT',
] as const;
export type StatusItem = (typeof ITEMS)[number];

export function parseStatusItems(args: Parser): StatusItem[] {
  const asked = args.nonEmptyList(() => args.oneOf(ITEMS));
  return [...new Set(asked)];
}
