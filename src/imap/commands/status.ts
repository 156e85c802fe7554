// STATUS: RFC 3501 §6.3.10.
import { Flag, type Mailbox, type Snapshot } from '../backend.ts';
import type { Command } from '../command.ts';
import type { Session } from '../session.ts';
import { formatMailboxName, mailboxName } from '../syntax/mailbox-name.ts';
import { parseStatusItems, type StatusItem } from '../syntax/status-items.ts';
import { countBelow } from '../view/columns.ts';

export async function status(session: Session, { args }: Command): Promise<void> {
  const text = args.space().astring('a mailbox name');
  const items = parseStatusItems(args.space());
  args.end();
  session.connection.untagged(await statusResponse(session, mailboxName(text), items));
}

export function statusResponse(session: Session, name: string, items: readonly StatusItem[]): Promise<string> {
  if (items.includes('HIGHESTMODSEQ')) session.enableCondstore();
  return session.withMailbox(name, async (mailbox) => {
    const snapshot = await mailbox.refresh();
    const totals = items.includes('UNSEEN') || items.includes('SIZE') ? totalsOf(snapshot) : undefined;
    const values = {
      MESSAGES: snapshot.count,
      RECENT: items.includes('RECENT') ? await countRecent(session, name, mailbox, snapshot) : undefined,
      UIDNEXT: snapshot.uidNext,
      UIDVALIDITY: snapshot.uidValidity,
      UNSEEN: totals?.unseen,
      SIZE: totals?.size,
      HIGHESTMODSEQ: snapshot.highestModseq,
      APPENDLIMIT: session.appendLimit,
    };
    return `STATUS ${formatMailboxName(name)} (${items.map((item) => `${item} ${values[item]}`).join(' ')})`;
  });
}

async function countRecent({ view }: Session, name: string, mailbox: Mailbox, snapshot: Snapshot): Promise<number> {
  const unclaimed = snapshot.count - countBelow(snapshot, await mailbox.firstRecent(snapshot.uidNext, false));
  return view?.name === name && !view.readOnly ? unclaimed + view.recentCount : unclaimed;
}

interface Totals {
  unseen: number;
  size: number;
}

const totalsOfSnapshot = new WeakMap<Snapshot, Totals>();

function totalsOf(snapshot: Snapshot): Totals {
  const known = totalsOfSnapshot.get(snapshot);
  if (known) return known;
  const totals = { unseen: 0, size: 0 };
  for (let index = 0; index < snapshot.count; index++) {
    if (!(snapshot.flags(index) & Flag.Seen)) totals.unseen++;
    totals.size += snapshot.size(index);
  }
  totalsOfSnapshot.set(snapshot, totals);
  return totals;
}
