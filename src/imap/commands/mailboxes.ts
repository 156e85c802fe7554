// Making, removing, renaming and subscribing to mailboxes: RFC 3501 §6.3.3 to §6.3.7, and NAMESPACE.
import { SPECIAL_USES, type SpecialUse } from '../backend.ts';
import type { Command } from '../command.ts';
import { ImapError } from '../errors.ts';
import type { Session } from '../session.ts';
import { INBOX, isWithin, mailboxName } from '../syntax/mailbox-name.ts';
import type { Parser } from '../syntax/parser.ts';
import type { View } from '../view/view.ts';
import { leave } from './select.ts';

function onlyName(args: Parser): string {
  const text = args.space().astring('a mailbox name');
  args.end();
  return mailboxName(text);
}

function refuseInbox(name: string): void {
  if (name === INBOX) throw new ImapError('INBOX exists already', 'ALREADYEXISTS');
}

export async function create({ backend }: Session, { args }: Command): Promise<void> {
  const text = args.space().astring('a mailbox name');
  const words = args.atEnd ? [] : args.space().list(() => parseUses(args));
  args.end();
  // A slash at the end only says that the client means to make mailboxes below this one.
  const name = mailboxName(text.replace(/\/$/, ''));
  refuseInbox(name);
  await backend.create(name, [...new Set(words.flat())].map(specialUse));
}

/** RFC 6154 §3. */
function parseUses(args: Parser): string[] {
  args.oneOf(['USE']);
  return args.space().list(() => {
    args.expect('\\');
    return `\\${args.word('a special use')}`;
  });
}

function specialUse(word: string): SpecialUse {
  const use = SPECIAL_USES.find((known) => known.toUpperCase() === word);
  if (!use) throw new ImapError('unknown special use', 'USEATTR');
  return use;
}

export async function deleteMailbox(session: Session, { args }: Command): Promise<void> {
  const name = onlyName(args);
  if (name === INBOX) throw new ImapError('INBOX cannot be deleted', 'CANNOT');
  await session.backend.delete(name);
  if (session.view?.name === name) leave(session);
}

export async function rename(session: Session, { args }: Command): Promise<void> {
  const fromText = args.space().astring('a mailbox name');
  const to = onlyName(args);
  const from = mailboxName(fromText);
  refuseInbox(to);
  if (from === INBOX) return emptyInboxInto(session, to);
  if (to !== from && isWithin(to, from)) throw new ImapError('a mailbox cannot be moved into itself', 'CANNOT');
  await session.backend.rename(from, to);
  const { view } = session;
  if (view && isWithin(view.name, from)) await followRename(session, view, to + view.name.slice(from.length));
}

/** RFC 3501 §6.3.5: to rename INBOX moves its messages, and leaves it and the mailboxes below it in place. */
async function emptyInboxInto(session: Session, name: string): Promise<void> {
  await session.backend.create(name, []);
  await session.withMailbox(INBOX, async (inbox) => {
    const snapshot = await inbox.refresh();
    const uids = Array.from({ length: snapshot.count }, (_, index) => snapshot.uid(index));
    if (uids.length === 0) return;
    await session.withMailbox(name, (target) => session.connection.withProgress(inbox.move(uids, target)));
  });
}

/** Keeps the selected mailbox selected under its new name, if its UIDs still hold. */
async function followRename(session: Session, view: View, name: string): Promise<void> {
  try {
    const mailbox = await session.backend.open(name);
    view.mailbox.close?.();
    view.mailbox = mailbox;
    view.name = name;
    if ((await mailbox.refresh()).uidValidity === view.snapshot.uidValidity) return;
  } catch (error) {
    session.connection.options.onError?.(error);
  }
  leave(session);
}

export function subscribe({ backend }: Session, { args, name }: Command): Promise<void> {
  return backend.setSubscribed(onlyName(args), name === 'SUBSCRIBE');
}

/** RFC 2342. */
export function namespace({ connection }: Session, { args }: Command): void {
  args.end();
  connection.untagged('NAMESPACE (("" "/")) NIL NIL');
}
