import type { Columns, Snapshot } from '../backend.ts';

/** A message that has left the mailbox, as it last was. It keeps its sequence number until the client is told. */
export interface RemovedMessage {
  index: number;
  uid: number;
  size: number;
  date: number;
  modseq: number;
  flags: number;
  keywords: readonly string[];
}

export function removedMessage(columns: Columns, index: number): RemovedMessage {
  return {
    index,
    uid: columns.uid(index),
    size: columns.size(index),
    date: columns.date(index),
    modseq: columns.modseq(index),
    flags: columns.flags(index),
    keywords: columns.keywords(index),
  };
}

/** A snapshot with removed messages put back in their places. */
export class WithRemoved implements Columns {
  readonly count: number;
  private readonly snapshot: Snapshot;
  private readonly removed: readonly RemovedMessage[];

  /** `removed` is in order. */
  constructor(snapshot: Snapshot, removed: readonly RemovedMessage[]) {
    this.count = snapshot.count + removed.length;
    this.snapshot = snapshot;
    this.removed = removed;
  }

  /** The removed message at an index, or else the message's index in the snapshot. */
  private find(index: number): RemovedMessage | number {
    let low = 0;
    let high = this.removed.length;
    while (low < high) {
      const middle = (low + high) >>> 1;
      if (this.removed[middle].index < index) low = middle + 1;
      else high = middle;
    }
    return this.removed[low]?.index === index ? this.removed[low] : index - low;
  }

  private value(column: 'uid' | 'size' | 'date' | 'modseq' | 'flags', index: number): number {
    const found = this.find(index);
    return typeof found === 'number' ? this.snapshot[column](found) : found[column];
  }

  isRemoved(index: number): boolean {
    return typeof this.find(index) !== 'number';
  }

  uid(index: number): number {
    return this.value('uid', index);
  }

  size(index: number): number {
    return this.value('size', index);
  }

  date(index: number): number {
    return this.value('date', index);
  }

  modseq(index: number): number {
    return this.value('modseq', index);
  }

  flags(index: number): number {
    return this.value('flags', index);
  }

  keywords(index: number): readonly string[] {
    const found = this.find(index);
    return typeof found === 'number' ? this.snapshot.keywords(found) : found.keywords;
  }
}
