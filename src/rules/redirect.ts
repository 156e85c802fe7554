// Sends the messages that wait to be redirected.
import fs from 'node:fs';
import type { Profile } from '../config/profile.ts';
import { folderPath } from '../mh/folder.ts';
import { rawValues, readHeaderFrom } from '../mh/header.ts';
import { deliver } from '../mh/new-message.ts';
import { composeNotice } from '../mh/notice.ts';
import { defaultRouter, dispatch, type Router } from '../mh/send/dispatch.ts';
import { addressKey, type Rejection, SendError } from '../mh/send/envelope.ts';
import { NO_TRANSPORT } from '../mh/send/transport.ts';
import { lockState } from '../mh/state.ts';
import { errorMessage, ifExists } from '../system/errors.ts';
import { openRegular } from '../system/files.ts';
import { oneLine } from '../system/text.ts';
import type { ActionLog } from './actions.ts';
import { loadDecoders } from './headers.ts';
import { outgoingTargets } from './outgoing.ts';
import type { RedirectRule } from './parse.ts';
import { dequeue, listWaiting, readProgress, type Waiting, writeProgress } from './redirect-queue.ts';
import { redirectedHead, senderAddress } from './redirected-message.ts';
import type { RuleSet } from './rule-set.ts';

/** An address that is refused for good is given up after so many tries, and any other after so long as well. */
const MIN_TRIES = 3;
const PATIENCE_MS = 5 * 86_400_000;
/** After so many messages in a row that reached nobody, the relay is taken to be down until the next run. */
const MAX_FAILURES_IN_A_ROW = 5;
/** RFC 5321 §4.5.3.1.8: a server may refuse more. */
const RECIPIENTS_AT_ONCE = 100;

interface Failure extends Rejection {
  permanent: boolean;
}

/** Resolves with whether anything waited. */
export async function sendWaiting(profile: Profile, rules: RuleSet, actions: ActionLog): Promise<boolean> {
  if ((await listWaiting(profile, rules)).length === 0) return false;
  const lock = await lockState(profile, 'redirect');
  try {
    const rest = defaultRouter(profile);
    const router = outgoingTargets(profile, rules)?.before(rest) ?? rest;
    let failures = 0;
    for (const waiting of await listWaiting(profile, rules)) {
      const opened = ifExists(() => openRegular(waiting.file));
      try {
        if (opened) failures = (await sendOne(profile, waiting, opened.fd, router, actions)) ? 0 : failures + 1;
        else await dequeue(waiting);
      } finally {
        if (opened) fs.closeSync(opened.fd);
        actions.flush();
      }
      if (failures === MAX_FAILURES_IN_A_ROW) break;
    }
    return true;
  } finally {
    lock.release();
  }
}

export function membersOf({ addresses }: RedirectRule, done: readonly string[] = []): string[] {
  const members = new Map(addresses.map((address) => [addressKey(address), address]));
  for (const address of done) members.delete(addressKey(address));
  return [...members.values()];
}

export const countAddresses = ({ length }: readonly string[]): string => `${length} address${length === 1 ? '' : 'es'}`;

/** Resolves with false if the first try of this message reached nobody for a reason that may pass. */
async function sendOne(
  profile: Profile,
  waiting: Waiting,
  fd: number,
  router: Router,
  actions: ActionLog,
): Promise<boolean> {
  const { rule } = waiting;
  const decoders = await loadDecoders();
  const header = readHeaderFrom(fd);
  const subject = oneLine(decoders.text(rawValues(header, 'Subject')[0] ?? ''), 60);
  const name = `${rule ? `+${rule.target} ` : ''}"${subject}"`;
  const progress = readProgress(waiting);
  if (!rule || !progress) {
    await dequeue(waiting);
    if (rule) actions.failed(name, 'not redirected any further: the record of who has it is damaged', rule.line);
    else actions.done(name, 'not redirected: its Redirect line has gone');
    return true;
  }

  const from = senderAddress(profile, decoders.addresses);
  const message = { head: redirectedHead(profile, rule, from, header), fd, bodyStart: header.end };
  const members = membersOf(rule, progress.done);
  const failures: Failure[] = [];
  const fail = (to: readonly string[], reason: string, permanent: boolean): void => {
    for (const address of to) failures.push({ address, reason, permanent });
  };
  // Where this cannot be written, neither could the result, and each run would send the message again.
  progress.tries++;
  await writeProgress(waiting, progress);
  const isFirstTry = progress.done.length === 0;

  for (const to of batchesOf(members, (address) => router(address, header))) {
    try {
      if (router(to[0], header) === undefined) throw new SendError(NO_TRANSPORT);
      const rejections = await dispatch(profile, { from, to }, message, router);
      const refused = new Map(rejections.map(({ address, reason }) => [addressKey(address), reason]));
      const reached = to.filter((address) => !refused.has(addressKey(address)));
      for (const address of to) {
        const reason = refused.get(addressKey(address));
        if (reason !== undefined) fail([address], reason, reason.startsWith('5'));
      }
      progress.done.push(...reached);
      actions.done(name, `redirected to ${countAddresses(reached)}`, rule.line);
    } catch (error) {
      fail(to, errorMessage(error), error instanceof SendError && error.permanent);
      continue;
    }
    if (membersOf(rule, progress.done).length > 0) await writeProgress(waiting, progress);
  }

  const isOverdue = Date.now() - progress.firstTry > PATIENCE_MS;
  const hopeless = failures.filter(({ permanent }) => progress.tries >= MIN_TRIES && (permanent || isOverdue));
  for (const failure of failures) {
    const fate = hopeless.includes(failure) ? 'given up' : 'to be tried again';
    actions.failed(name, `not redirected to ${failure.address}, ${fate}: ${failure.reason}`, rule.line);
  }
  const reachedNobody = isFirstTry && progress.done.length === 0 && failures.some(({ permanent }) => !permanent);
  if (hopeless.length > 0) await notify(profile, rule, subject, hopeless);
  progress.done.push(...hopeless.map(({ address }) => address));
  if (hopeless.length === failures.length) await dequeue(waiting);
  else if (hopeless.length > 0) await writeProgress(waiting, progress);
  return !reachedNobody;
}

/** Each batch leaves in one transaction, so that one relay's failure holds up no other's mail. */
function batchesOf(addresses: readonly string[], routeOf: (address: string) => unknown): string[][] {
  const batches: string[][] = [];
  const open = new Map<unknown, string[]>();
  for (const address of addresses) {
    let batch = open.get(routeOf(address));
    if (batch === undefined || batch.length === RECIPIENTS_AT_ONCE) {
      batch = [];
      batches.push(batch);
      open.set(routeOf(address), batch);
    }
    batch.push(address);
  }
  return batches;
}

async function notify(profile: Profile, rule: RedirectRule, subject: string, failures: Failure[]): Promise<void> {
  const notice = composeNotice(profile, 'A message was not redirected to everyone', [
    `A message for +${rule.target}, with the subject "${subject}", did not reach:`,
    '',
    ...failures.map(({ address, reason }) => `  ${address}: ${oneLine(reason, 300)}`),
    '',
    `It will not be tried again. The list starts at line ${rule.line} of your rules file.`,
  ]);
  await deliver(profile, folderPath(profile, profile.settings.inbox), [notice]);
}
