import type { Columns, Mailbox, Range, Snapshot } from '../backend.ts';
import type { ImapConnection } from '../connection.ts';
import { BadCommand, Hangup, ImapError, isNonexistent } from '../errors.ts';
import { LIMITS } from '../limits.ts';
import { ALL_FLAGS, formatFlags, RECENT } from '../syntax/flags.ts';
import { contains, formatNumbers, normalize, type SequenceSet, STAR } from '../syntax/sequence-set.ts';
import { compare, countBelow, indexOfUid } from './columns.ts';
import { type RemovedMessage, removedMessage, WithRemoved } from './with-removed.ts';

/** The extensions of RFC 7162 that the client has turned on. They change how it is told of changes. */
export interface Enabled {
  condstore: boolean;
  qresync: boolean;
}

export interface Selection {
  name: string;
  mailbox: Mailbox;
  snapshot: Snapshot;
  readOnly: boolean;
}

/**
 * The selected mailbox as one client knows it, and what that client has yet to be told. A message's index is its
 * sequence number less one, and changes only when a removal is reported. Sessions share their snapshots, so a view's own memory does
 * not grow with the mailbox.
 */
export class View {
  name: string;
  mailbox: Mailbox;
  readonly readOnly: boolean;
  snapshot: Snapshot;
  /** The messages that the client knows of, removed ones too, and after them any that it does not know of yet. */
  rows: Columns;
  /** How many messages the client knows of. */
  count = 0;
  /** The client has been told of every change up to this one. */
  reportedModseq: number;
  /** The UIDs of messages whose flags the client has yet to be told. */
  readonly changed = new Set<number>();
  private readonly connection: ImapConnection;
  private readonly enabled: Enabled;
  private removed: readonly RemovedMessage[] = [];
  /** The highest UID that the client has known of. */
  private lastUid = 0;
  private readonly recentUids: [number, number][] = [];
  private reportedRecent = 0;
  private reportedKeywords: readonly string[] = [];

  constructor(connection: ImapConnection, enabled: Enabled, { name, mailbox, snapshot, readOnly }: Selection) {
    this.connection = connection;
    this.enabled = enabled;
    this.name = name;
    this.mailbox = mailbox;
    this.readOnly = readOnly;
    this.snapshot = snapshot;
    this.rows = snapshot;
    this.reportedModseq = snapshot.highestModseq;
  }

  get hasRemoved(): boolean {
    return this.removed.length > 0;
  }

  isRemoved(index: number): boolean {
    return this.rows instanceof WithRemoved && this.rows.isRemoved(index);
  }

  /** A message's flags, with the bit `RECENT`. */
  flags(index: number): number {
    return this.rows.flags(index) | (contains(this.recentUids, this.rows.uid(index)) ? RECENT : 0);
  }

  flagsItem(index: number): string {
    return `FLAGS (${formatFlags(this.flags(index), this.rows.keywords(index))})`;
  }

  get recentCount(): number {
    let count = 0;
    for (const [first, last] of this.recentUids) {
      count += countBelow(this.rows, last + 1) - countBelow(this.rows, first);
    }
    return count;
  }

  /** The indexes of those messages in a set that the client knows of. */
  rangesOf(set: SequenceSet, byUid: boolean): Range[] {
    const { rows, count } = this;
    if (count === 0) return [];
    const ranges: Range[] = [];
    for (const [first, last] of normalize(set, byUid ? rows.uid(count - 1) : count)) {
      const start = byUid ? countBelow(rows, first) : first - 1;
      const end = Math.min(count, byUid ? countBelow(rows, last + 1) : last);
      if (start < end) ranges.push([start, end - 1]);
    }
    return ranges;
  }

  /** The indexes of the messages that a command is to act on. A UID set leaves out the removed ones. */
  indexesOf(set: SequenceSet, byUid: boolean): number[] {
    // RFC 3501 §9, seq-number: `*` in an empty mailbox is out of range too.
    if (!byUid && normalize(set, this.count).some(([first, last]) => first < 1 || last > this.count)) {
      throw new BadCommand(`no such message; the mailbox has ${this.count}`);
    }
    const indexes: number[] = [];
    for (const [first, last] of this.rangesOf(set, byUid)) {
      for (let index = first; index <= last; index++) indexes.push(index);
    }
    return byUid && this.hasRemoved ? indexes.filter((index) => !this.isRemoved(index)) : indexes;
  }

  /**
   * Reports new mail if a set of UIDs names some, so that a command can act on it. The client may have the UID from
   * another connection. A set with `*` does not count, since that would then reach mail which the client never saw.
   */
  async reportIfNamed(uids: SequenceSet): Promise<void> {
    if (this.rows.count === this.count) return;
    const named = uids.flat();
    if (!named.includes(STAR) && named.some((uid) => indexOfUid(this.rows, uid) >= this.count))
      await this.reportCount();
  }

  uidsOf(indexes: readonly number[]): number[] {
    return indexes.map((index) => this.rows.uid(index));
  }

  /** Takes in the mailbox as it is. Every message keeps its index. */
  async refresh(): Promise<void> {
    let next: Snapshot;
    try {
      next = await this.mailbox.refresh();
    } catch (error) {
      if (!isNonexistent(error)) throw error;
      throw new Hangup('mailbox deleted', new ImapError('the selected mailbox no longer exists', 'NONEXISTENT'));
    }
    if (next === this.snapshot) return;
    const difference = next.uidValidity === this.snapshot.uidValidity && compare(this.snapshot, next, this.lastUid);
    if (!difference) throw new Hangup('UIDs changed', new ImapError('the selected mailbox has new UIDs; reconnect'));
    for (const uid of difference.changed) this.changed.add(uid);
    if (difference.removed.length > 0) {
      const removed = difference.removed.map((uid) => removedMessage(this.rows, indexOfUid(this.rows, uid)));
      this.removed = this.removed.concat(removed).sort((a, b) => a.index - b.index);
    }
    const keywordsChanged = next.keywordsInUse !== this.snapshot.keywordsInUse;
    this.snapshot = next;
    this.rows = this.hasRemoved ? new WithRemoved(next, this.removed) : next;
    if (!keywordsChanged) return;
    const reported = new Set(this.reportedKeywords);
    if (next.keywordsInUse.some((keyword) => !reported.has(keyword))) this.reportKeywords();
  }

  /** As `refresh`, where a failure must not make a command fail that has done its work. The news then comes later. */
  async tryRefresh(): Promise<void> {
    try {
      await this.refresh();
    } catch (error) {
      if (error instanceof Hangup) throw error;
      this.connection.options.onError?.(error);
    }
  }

  reportKeywords(): void {
    const { keywordsInUse } = this.snapshot;
    // A keyword that has left use stays in the list, since the client may still have it on a message.
    const all = new Map([...this.reportedKeywords, ...keywordsInUse].map((name) => [name.toLowerCase(), name]));
    this.reportedKeywords = all.size <= 2 * LIMITS.keywords ? [...all.values()] : keywordsInUse;
    const flags = formatFlags(ALL_FLAGS, this.reportedKeywords);
    const permanent = this.readOnly ? '' : `${flags}${keywordsInUse.length < LIMITS.keywords ? ' \\*' : ''}`;
    this.connection.untagged(`FLAGS (${flags})`);
    this.connection.status('*', 'OK', 'flags that can be stored', `PERMANENTFLAGS (${permanent})`);
  }

  reportModseq(): void {
    this.connection.status('*', 'OK', 'latest change', `HIGHESTMODSEQ ${this.reportedModseq}`);
  }

  /** Tells the client what has changed. `withUids` is for the end of a UID command. */
  async report({ expunges, withUids }: { expunges: boolean; withUids: boolean }): Promise<void> {
    await this.reportMessages(expunges);
    if (this.changed.size > 0) await this.reportFlags(withUids);
    if (!this.hasRemoved) this.reportedModseq = this.snapshot.highestModseq;
    // RFC 7162 §6: a client that went by the highest MODSEQ that it saw would miss the removals that are held back.
    else if (this.enabled.qresync) this.reportModseq();
  }

  /** Tells the client which messages have come and, with `expunges`, which have gone. */
  async reportMessages(expunges: boolean): Promise<void> {
    if (expunges && this.hasRemoved) await this.reportRemoved();
    if (this.rows.count > this.count) await this.reportCount();
  }

  private async reportRemoved(): Promise<void> {
    const { connection, removed } = this;
    this.removed = [];
    this.rows = this.snapshot;
    this.count -= removed.length;
    if (this.enabled.qresync) {
      connection.untagged(`VANISHED ${formatNumbers(removed.map(({ uid }) => uid))}`);
    } else {
      // From the last to the first, so that no number shifts before it is sent.
      for (const { index } of removed.toReversed()) {
        connection.untagged(`${index + 1} EXPUNGE`);
        if (connection.output.isFull) await connection.pause();
      }
    }
    if (this.recentCount !== this.reportedRecent) this.reportRecent();
  }

  /** Tells the client how many messages there are, and takes the new ones as `\Recent` if no other session has. */
  async reportCount(): Promise<void> {
    if (this.rows.count > this.count) {
      const lastUid = this.rows.uid(this.rows.count - 1);
      await this.takeRecent(this.lastUid + 1, lastUid);
      this.lastUid = lastUid;
      this.count = this.rows.count;
    }
    this.connection.untagged(`${this.count} EXISTS`);
    this.reportRecent();
  }

  private async takeRecent(firstNew: number, last: number): Promise<void> {
    try {
      const first = Math.max(firstNew, await this.mailbox.firstRecent(last + 1, !this.readOnly));
      const previous = this.recentUids.at(-1);
      if (previous?.[1] === first - 1) previous[1] = last;
      else if (first <= last) this.recentUids.push([first, last]);
    } catch (error) {
      // A full disk must not keep anyone from reading their mail.
      this.connection.options.onError?.(error);
    }
  }

  private reportRecent(): void {
    this.reportedRecent = this.recentCount;
    this.connection.untagged(`${this.reportedRecent} RECENT`);
  }

  async reportFlags(withUids: boolean): Promise<void> {
    const { connection, rows } = this;
    const { condstore } = this.enabled;
    const uids = Uint32Array.from(this.changed).sort();
    this.changed.clear();
    for (const uid of uids) {
      const index = indexOfUid(rows, uid);
      if (index === -1 || this.isRemoved(index)) continue;
      const uidItem = withUids || condstore ? `UID ${uid} ` : '';
      const modseqItem = condstore ? ` MODSEQ (${rows.modseq(index)})` : '';
      connection.untagged(`${index + 1} FETCH (${uidItem}${this.flagsItem(index)}${modseqItem})`);
      if (connection.output.isFull) await connection.pause();
    }
  }
}
