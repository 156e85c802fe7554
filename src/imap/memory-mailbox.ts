import {
  type Added,
  type Copied,
  Flag,
  type FlagChange,
  type Flags,
  type Mailbox,
  type NewMessage,
  type Range,
  type Snapshot,
  type SpecialUse,
} from './backend.ts';
import { type StoredMessage, storedMessage } from './content/index.ts';
import { ImapError } from './errors.ts';
import { applyChange, sameFlags } from './syntax/flags.ts';

interface Message extends Flags {
  content: StoredMessage;
  date: number;
}

/** Never changed, but replaced, since snapshots share them. */
type Entry = Readonly<Message & { uid: number; modseq: number }>;

/** One mailbox of a `MemoryBackend`. */
export class MemoryMailbox implements Mailbox {
  readonly uses: readonly SpecialUse[];
  private readonly uidValidity: number;
  private readonly entries = new Map<number, Entry>();
  private readonly removals: { uid: number; modseq: number }[] = [];
  private readonly subscribers = new Set<() => void>();
  private uidNext = 1;
  private modseq = 1;
  private unclaimed = 1;
  private destroyed = false;
  private snapshot: Snapshot | undefined;

  constructor(uidValidity: number, uses: readonly SpecialUse[]) {
    this.uidValidity = uidValidity;
    this.uses = uses;
  }

  /** Adds a message, and gives its UID. */
  deliver(
    bytes: Uint8Array,
    { flags = 0, keywords = [], date = Date.now() }: Partial<Flags & { date: number }> = {},
  ): number {
    return this.add([{ content: storedMessage(bytes), flags, keywords, date }]).uids[0];
  }

  /** Removes messages, whatever their flags. */
  remove(uids: readonly number[]): void {
    const present = this.find(uids);
    if (present.length === 0) return;
    const modseq = this.nextModseq();
    for (const { uid } of present) {
      this.entries.delete(uid);
      this.removals.push({ uid, modseq });
    }
  }

  destroy(): void {
    this.destroyed = true;
    this.nextModseq();
  }

  private nextModseq(): number {
    this.snapshot = undefined;
    for (const wake of this.subscribers) queueMicrotask(wake);
    return ++this.modseq;
  }

  private find(uids: readonly number[]): Entry[] {
    return uids.flatMap((uid) => this.entries.get(uid) ?? []);
  }

  private throwIfDestroyed(): void {
    if (this.destroyed) throw new ImapError('no such mailbox', 'NONEXISTENT');
  }

  private add(messages: readonly Message[]): Added {
    this.throwIfDestroyed();
    const modseq = this.nextModseq();
    const uids = messages.map(({ content, flags, keywords, date }) => {
      const uid = this.uidNext++;
      this.entries.set(uid, { content, flags, keywords, date, uid, modseq });
      return uid;
    });
    return { uidValidity: this.uidValidity, uids };
  }

  async refresh(): Promise<Snapshot> {
    this.throwIfDestroyed();
    this.snapshot ??= this.takeSnapshot();
    return this.snapshot;
  }

  private takeSnapshot(): Snapshot {
    const entries = [...this.entries.values()];
    return {
      count: entries.length,
      uidValidity: this.uidValidity,
      uidNext: this.uidNext,
      highestModseq: this.modseq,
      keywordsInUse: [...new Set(entries.flatMap(({ keywords }) => keywords))],
      uid: (index) => entries[index].uid,
      size: (index) => entries[index].content.size,
      date: (index) => entries[index].date,
      modseq: (index) => entries[index].modseq,
      flags: (index) => entries[index].flags,
      keywords: (index) => entries[index].keywords,
    };
  }

  subscribe(wake: () => void): () => void {
    this.subscribers.add(wake);
    return () => this.subscribers.delete(wake);
  }

  async vanishedSince(since: number): Promise<Range[]> {
    return this.removals.filter(({ modseq }) => modseq > since).map(({ uid }) => [uid, uid]);
  }

  async firstRecent(uidNext: number, claim: boolean): Promise<number> {
    const first = this.unclaimed;
    if (claim) this.unclaimed = Math.max(first, uidNext);
    return first;
  }

  openMessage(uid: number): StoredMessage | undefined {
    return this.entries.get(uid)?.content;
  }

  async storeFlags(uids: readonly number[], change: FlagChange): Promise<number[]> {
    const failed: number[] = [];
    let modseq: number | undefined;
    for (const entry of this.find(uids)) {
      const flags = applyChange(entry, change);
      if (entry.modseq > (change.unchangedSince ?? Infinity)) {
        failed.push(entry.uid);
      } else if (!sameFlags(entry, flags)) {
        modseq ??= this.nextModseq();
        this.entries.set(entry.uid, { ...entry, ...flags, modseq });
      }
    }
    return failed;
  }

  async expunge(uids: readonly number[]): Promise<void> {
    this.remove(this.find(uids).flatMap(({ uid, flags }) => (flags & Flag.Deleted ? uid : [])));
  }

  async append(messages: AsyncIterable<NewMessage>): Promise<Added> {
    const whole: Message[] = [];
    for await (const { content, flags, keywords, date = Date.now() } of messages) {
      const chunks: Buffer[] = [];
      for await (const chunk of content) chunks.push(chunk);
      whole.push({ content: storedMessage(Buffer.concat(chunks)), flags, keywords, date });
    }
    return this.add(whole);
  }

  async copy(uids: readonly number[], target: MemoryMailbox): Promise<Copied> {
    return this.copyNow(uids, target);
  }

  async move(uids: readonly number[], target: MemoryMailbox): Promise<Copied> {
    const copied = this.copyNow(uids, target);
    this.remove(copied.sourceUids);
    return copied;
  }

  private copyNow(uids: readonly number[], target: MemoryMailbox): Copied {
    const entries = this.find(uids);
    return { ...target.add(entries), sourceUids: entries.map(({ uid }) => uid) };
  }
}
