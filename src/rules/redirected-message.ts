// Which messages are redirected, and the header that they leave with.
import type { Profile } from '../config/profile.ts';
import { annotationLength } from '../message/annotations.ts';
import { type Header, rawValues } from '../message/header.ts';
import { parseMailboxes } from '../message/mailboxes.ts';
import { formatDate, localAddress, newMessageId } from '../mh/notice.ts';
import { withoutDirectives } from '../send/directives.ts';
import type { MessageHeader } from './headers.ts';
import type { Entry } from './ledger.ts';
import type { RedirectRule } from './parse.ts';

/** Mail that has lain here for longer before the rules saw it is news to nobody. */
const MAX_WAIT_MS = 7 * 86_400_000;
/** RFC 5321 §6.3 finds loops by counting Received fields. This holds where a hop drops our X-Loop. */
const MAX_HOPS = 50;

export function senderAddress(profile: Profile): string {
  const raw = Buffer.from(profile.settings.localMailbox ?? '').toString('latin1');
  return parseMailboxes(raw)[0]?.address || localAddress(profile);
}

/** It names the target too, so that one list may be a member of another. */
const loopMark = (sender: string, { target }: RedirectRule): string => `${sender} (${encodeURIComponent(target)})`;

/** Undefined if the message is to be redirected. */
export function whyNotRedirected(
  profile: Profile,
  rule: RedirectRule,
  { stage, mtimeMs }: Entry,
  message: MessageHeader,
): string | undefined {
  if (stage === 'repeat') return 'it, or an identical message, has had its turn';
  if (stage !== 'new') return 'it did not come as new mail';
  if (Date.now() - mtimeMs > MAX_WAIT_MS) return 'it has been here for over a week';
  const header = message.whole();
  const has = (field: string, pattern: RegExp): boolean => rawValues(header, field).some((text) => pattern.test(text));
  if (header.fields.length === 0 || /^\s/.test(header.fields[0].name)) return 'it has no header';
  const mark = loopMark(senderAddress(profile), rule);
  const marks = message.values('x-loop').map((value) => value.replace(/\s+/g, ' '));
  if (marks.includes(mark) || rawValues(header, 'Received').length > MAX_HOPS) return 'it is going round in a loop';
  const senders = ['From', 'Return-Path'].flatMap((field) => rawValues(header, field)).flatMap(parseMailboxes);
  const isBounce =
    has('Return-Path', /^(<\s*>)?$/) ||
    has('Content-Type', /^multipart\/report\b/i) ||
    senders.some(({ address, name }) => /^mailer-daemon(@|$)/i.test(address || name));
  if (isBounce) return 'it is a bounce';
  // RFC 3834 §5.
  return has('Auto-Submitted', /^(?!no\b)/i) ? 'it was sent automatically' : undefined;
}

/** All that stands before `header.end`. There is no Resent-To, so the members do not learn of each other. */
export function redirectedHead(profile: Profile, rule: RedirectRule, sender: string, header: Header): Buffer {
  const added = [
    `Resent-From: ${sender}`,
    `Resent-Date: ${formatDate(new Date())}`,
    `Resent-Message-ID: ${newMessageId(profile)}`,
    `X-Loop: ${loopMark(sender, rule)}`,
    ...(rule.replyTo === undefined ? [] : [`Reply-To: ${rule.replyTo}`]),
  ];
  // What anno has noted on a message that waits is the user's own business.
  const start = annotationLength(header.bytes);
  const isDropped = (name: string): boolean =>
    /^return-path$/i.test(name) || (rule.replyTo !== undefined && /^reply-to$/i.test(name));
  const own = withoutDirectives(profile, header).fields.filter(
    (field) => field.start >= start && !isDropped(field.name),
  );
  return Buffer.concat([
    Buffer.from(`${added.join('\n')}\n`),
    ...own.map((field) => header.bytes.subarray(field.start, field.end)),
  ]);
}
