import type { Backend, MailboxInfo, SpecialUse } from './backend.ts';
import { ImapError } from './errors.ts';
import { MemoryMailbox } from './memory-mailbox.ts';
import { INBOX, isWithin } from './syntax/mailbox-name.ts';

/** A whole backend that keeps its mail in memory: for tests, and as a model for others. It starts with INBOX. */
export class MemoryBackend implements Backend {
  private readonly mailboxes = new Map<string, MemoryMailbox>();
  private readonly subscribed = new Set<string>();
  private lastUidValidity: number;

  /** The default UIDVALIDITY differs from that of an earlier run, whose UIDs a client may remember. */
  constructor(firstUidValidity = Math.floor(Date.now() / 1000)) {
    this.lastUidValidity = firstUidValidity;
    this.mailboxes.set(INBOX, new MemoryMailbox(firstUidValidity, []));
  }

  async list(): Promise<MailboxInfo[]> {
    return [...this.mailboxes].map(([name, { uses }]) => ({ name, uses }));
  }

  async open(name: string): Promise<MemoryMailbox> {
    return this.get(name);
  }

  /** As `open`, without the promise. */
  get(name: string): MemoryMailbox {
    const mailbox = this.mailboxes.get(name);
    if (!mailbox) throw new ImapError('no such mailbox', 'NONEXISTENT');
    return mailbox;
  }

  // A parent that is missing stays so: the library lists it as a level that cannot be selected.
  async create(name: string, uses: readonly SpecialUse[] = []): Promise<void> {
    this.refuseExisting(name);
    if (uses.includes('\\All') || uses.includes('\\Flagged')) throw new ImapError('no virtual mailboxes', 'USEATTR');
    this.mailboxes.set(name, new MemoryMailbox(++this.lastUidValidity, uses));
  }

  async delete(name: string): Promise<void> {
    this.get(name).destroy();
    this.mailboxes.delete(name);
  }

  async rename(from: string, to: string): Promise<void> {
    const moving = [...this.mailboxes].filter(([name]) => isWithin(name, from));
    if (moving.length === 0) throw new ImapError('no such mailbox', 'NONEXISTENT');
    const newName = (name: string): string => to + name.slice(from.length);
    for (const name of [from, ...moving.map(([name]) => name)]) this.refuseExisting(newName(name));
    for (const [name] of moving) this.mailboxes.delete(name);
    for (const [name, mailbox] of moving) this.mailboxes.set(newName(name), mailbox);
  }

  private refuseExisting(name: string): void {
    if (this.mailboxes.has(name)) throw new ImapError('the mailbox exists already', 'ALREADYEXISTS');
  }

  async subscriptions(): Promise<string[]> {
    return [...this.subscribed];
  }

  async setSubscribed(name: string, subscribed: boolean): Promise<void> {
    if (subscribed) this.subscribed.add(name);
    else this.subscribed.delete(name);
  }
}
