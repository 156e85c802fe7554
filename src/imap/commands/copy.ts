// COPY (RFC 3501 §6.4.7) and MOVE (RFC 6851), with the UIDs of RFC 4315.
import type { Copied } from '../backend.ts';
import type { Command } from '../command.ts';
import type { Completion } from '../dialogue.ts';
import { ImapError } from '../errors.ts';
import type { Session } from '../session.ts';
import { mailboxName } from '../syntax/mailbox-name.ts';
import { formatNumbers, parseSequenceSet } from '../syntax/sequence-set.ts';
import { settle } from './expunge.ts';

export async function copy(session: Session, command: Command): Promise<Completion> {
  const code = await transfer(session, command, 'copy');
  return code ? { code } : { text: 'no messages to copy' };
}

export async function move(session: Session, command: Command): Promise<Completion> {
  const code = await transfer(session, command, 'move');
  // RFC 6851 §4.3: the new UIDs come before the messages are expunged.
  if (code) session.connection.status('*', 'OK', 'moved', code);
  return settle(session, command);
}

/** Gives the COPYUID code, unless there was no message to act on. */
async function transfer(session: Session, { args, byUid }: Command, how: 'copy' | 'move'): Promise<string | undefined> {
  const set = parseSequenceSet(args.space());
  const text = args.space().astring('a mailbox name');
  args.end();
  const view = how === 'move' ? session.writable() : session.selected();
  await view.refresh();
  if (byUid) await view.reportIfNamed(set);
  const indexes = view.indexesOf(set, byUid);
  return session.withTarget(mailboxName(text), async (target) => {
    // RFC 2180 §4.4.1. A UID that has gone is simply not in the set.
    if (indexes.some((index) => view.isRemoved(index))) {
      throw new ImapError('some of the messages have been removed', 'EXPUNGEISSUED');
    }
    if (indexes.length === 0) return undefined;
    return copyUidCode(await session.connection.withProgress(view.mailbox[how](view.uidsOf(indexes), target)));
  });
}

function copyUidCode({ uidValidity, sourceUids, uids }: Copied): string | undefined {
  return uids.length > 0 ? `COPYUID ${uidValidity} ${formatNumbers(sourceUids)} ${formatNumbers(uids)}` : undefined;
}
