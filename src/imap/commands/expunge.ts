// EXPUNGE and CLOSE: RFC 3501 §6.4.2 and §6.4.3, and UID EXPUNGE of RFC 4315.
import { Flag } from '../backend.ts';
import type { Command } from '../command.ts';
import type { Completion } from '../dialogue.ts';
import { Hangup } from '../errors.ts';
import type { Session } from '../session.ts';
import { parseSequenceSet } from '../syntax/sequence-set.ts';
import type { View } from '../view/view.ts';

export async function expunge(session: Session, command: Command): Promise<Completion> {
  const { args, byUid } = command;
  const set = byUid ? parseSequenceSet(args.space()) : undefined;
  args.end();
  const view = session.writable();
  await view.refresh();
  if (set) await view.reportIfNamed(set);
  await removeDeleted(session, view, set && view.indexesOf(set, true));
  return settle(session, command);
}

export async function close(session: Session, { args }: Command): Promise<void> {
  args.end();
  const view = session.selected();
  if (!view.readOnly && (await stillHolds(view))) await removeDeleted(session, view);
  session.deselect();
}

/** Refreshes the view. If the mailbox has been deleted or has new UIDs, a client that is leaving it needs no BYE. */
async function stillHolds(view: View): Promise<boolean> {
  try {
    await view.refresh();
    return true;
  } catch (error) {
    if (error instanceof Hangup) return false;
    throw error;
  }
}

/** Removes the messages that have `\Deleted`: those among `indexes`, or else all. */
async function removeDeleted(session: Session, view: View, indexes?: readonly number[]): Promise<void> {
  const { rows } = view;
  const uids: number[] = [];
  for (let i = 0; i < (indexes?.length ?? rows.count); i++) {
    const index = indexes ? indexes[i] : i;
    if (rows.flags(index) & Flag.Deleted && !view.isRemoved(index)) uids.push(rows.uid(index));
  }
  if (uids.length > 0) await session.connection.withProgress(view.mailbox.expunge(uids));
  session.counts.deleted += uids.length;
}

/** Reports what a command has removed. RFC 7162 §3.2.7: with QRESYNC, its OK names the new HIGHESTMODSEQ. */
export async function settle(session: Session, { byUid }: Command): Promise<Completion> {
  const view = session.selected();
  await view.tryRefresh();
  await view.report({ expunges: true, withUids: byUid });
  return session.enabled.qresync ? { code: `HIGHESTMODSEQ ${view.reportedModseq}` } : {};
}
