// What clients have chosen about mailboxes: subscriptions and special uses. docs/formats.md describes the file.
import type { Profile } from '../config/profile.ts';
import { ImapError, type SpecialUse } from '../imap/index.ts';
import { lockState, statePath } from '../mh/state.ts';
import { ifExists } from '../system/errors.ts';
import { readBounded, replaceFile } from '../system/files.ts';
import type { Log } from '../system/log.ts';

const VERSION = 1;
const MAX_BYTES = 4 * 1024 * 1024;

/** A mailbox that exists is subscribed unless it is in `unsubscribed`. One in `subscribed` stays so when it has gone. */
export interface Choices {
  subscribed: string[];
  unsubscribed: string[];
  uses: Partial<Record<SpecialUse, string>>;
}

const fileOf = (profile: Profile): string => statePath(profile, 'mailboxes');

const isNames = (value: unknown): value is string[] =>
  Array.isArray(value) && value.every((each) => typeof each === 'string');

/** A damaged file counts as none, which shows every mailbox. */
export function readChoices(profile: Profile, log: Log): Choices {
  const file = fileOf(profile);
  const text = ifExists(() => readBounded(file, MAX_BYTES).data.toString());
  if (text !== undefined) {
    const { version, subscribed, unsubscribed, uses } = parse(text);
    if (Number(version) > VERSION) throw new Error(`${file} is from a later version of mhpopd`);
    if (isNames(subscribed) && isNames(unsubscribed) && uses instanceof Object && isNames(Object.values(uses))) {
      return { subscribed, unsubscribed, uses: { ...uses } as Choices['uses'] };
    }
    log.warn('the file of subscriptions is damaged, so every folder is subscribed', { file });
  }
  return { subscribed: [], unsubscribed: [], uses: {} };
}

function parse(text: string): Record<string, unknown> {
  try {
    return { ...JSON.parse(text) };
  } catch {
    return {};
  }
}

/** Resolves once the change is on disk. `change` may be called twice. */
export async function changeChoices(profile: Profile, log: Log, change: (choices: Choices) => Choices): Promise<void> {
  const format = (choices: Choices): string => `${JSON.stringify({ version: VERSION, ...choices }, undefined, 1)}\n`;
  const before = readChoices(profile, log);
  if (format(change(before)) === format(before)) return;
  using _lock = await lockState(profile, 'mailboxes');
  const text = format(change(readChoices(profile, log)));
  if (Buffer.byteLength(text) > MAX_BYTES) throw new ImapError('there are too many subscriptions', 'LIMIT');
  await replaceFile(fileOf(profile), text, 0o600);
}

/** Has what was chosen about each mailbox go to the name that `newName` gives, or be forgotten. RFC 3501 keeps `subscribed`. */
export function withNames(choices: Choices, newName: (mailbox: string) => string | undefined): Choices {
  const uses = Object.entries(choices.uses).map(([use, mailbox]) => [use, newName(mailbox)]);
  return {
    subscribed: choices.subscribed,
    unsubscribed: choices.unsubscribed.flatMap((mailbox) => newName(mailbox) ?? []),
    uses: Object.fromEntries(uses.filter(([, mailbox]) => mailbox !== undefined)),
  };
}
