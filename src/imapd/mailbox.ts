// An MH folder that a session has open. UIDs are the store's ids, and UIDVALIDITY is its generation.
import type { Profile } from '../config/profile.ts';
import { noteActivity } from '../daemon/idle-memory.ts';
import type { Added, Copied, FlagChange, Mailbox, NewMessage, OpenMessage, Range } from '../imap/index.ts';
import { folderPath } from '../mh/folder.ts';
import {
  announce,
  append,
  claimRecent,
  copy,
  dropServersCopies,
  type Folder,
  isDeleted,
  type Message,
  move,
  setFlags,
  subscribe,
} from '../store/index.ts';
import { isNoRoom } from '../system/errors.ts';
import type { Log } from '../system/log.ts';
import { withChange } from './flags.ts';
import { type Listing, listingOf } from './listing.ts';
import { MessageReader } from './message-reader.ts';
import { holdFolder } from './open-folders.ts';
import { noSuchMailbox, refusing } from './refusal.ts';
import { expunge } from './removal.ts';
import { spendReserve, withReserve } from './reserve.ts';
import { receive } from './upload.ts';

/** No event tells of an edit through a link in another folder. Such files are checked at first, and then this often. */
const CHECK_LINKS_MS = 10_000;
/** A new link elsewhere changes a file with no event either. After so many such surprises, all files are checked. */
const MAX_MISSES = 3;

export class FolderMailbox implements Mailbox {
  readonly close: () => void;
  private readonly folder: Folder;
  private readonly log: Log;
  private readonly reader: MessageReader;
  /** What the library was given last, and so what its UIDs refer to. */
  private listing: Listing | undefined;
  private linksDue = 0;

  constructor(profile: Profile, name: string, log: Log) {
    const { folder, release } = holdFolder(profile, name, log);
    this.folder = folder;
    this.close = release;
    this.log = log;
    this.reader = new MessageReader(folder);
  }

  refresh(): Promise<Listing> {
    return refusing(this.log, async () => {
      noteActivity();
      if (this.reader.misses >= MAX_MISSES) {
        this.reader.misses = 0;
        this.folder.survey.reset();
      }
      const quick = performance.now() < this.linksDue;
      if (!quick) this.linksDue = performance.now() + CHECK_LINKS_MS;
      this.listing = await withReserve(this.folder.profile, () => this.look(quick));
      return this.listing;
    });
  }

  subscribe(wake: () => void): () => void {
    return subscribe(this.folder, wake);
  }

  async vanishedSince(modseq: number): Promise<Range[]> {
    const departures = this.listing?.announcement.departures ?? [];
    return departures.filter(([when]) => when > modseq).map(([, lowest, highest]) => [lowest, highest]);
  }

  firstRecent(uidNext: number, claim: boolean): Promise<number> {
    return claimRecent(this.folder, claim ? uidNext : 0);
  }

  openMessage(uid: number): OpenMessage | undefined {
    const message = this.find(uid);
    return message && this.reader.open(message);
  }

  storeFlags(uids: readonly number[], change: FlagChange): Promise<number[]> {
    const { folder } = this;
    const { unchangedSince = Number.POSITIVE_INFINITY } = change;
    const messages = this.findAll(uids);
    const store = async (): Promise<number[]> => {
      const changed: number[] = [];
      await setFlags(folder, messages, (message) => {
        if (message.modseq <= unchangedSince) return withChange(message, change);
        changed.push(message.id);
        return message;
      });
      return changed;
    };
    return refusing(this.log, () => withReserve(folder.profile, store));
  }

  expunge(uids: readonly number[]): Promise<void> {
    return refusing(this.log, async () => {
      await expunge(this.folder, this.findAll(uids), this.log);
      await this.folder.record.sync();
    });
  }

  append(uploads: AsyncIterable<NewMessage>): Promise<Added> {
    const { folder, log } = this;
    return refusing(log, async () => {
      await this.look();
      const appended = await append(folder, await receive(folder, uploads));
      const added = await this.acknowledge(appended.flatMap(({ id }) => id ?? []));
      const { sentFolder } = folder.profile.settings;
      if (sentFolder !== undefined && folderPath(folder.profile, sentFolder) === folder.directory) {
        await dropServersCopies(folder, added.uids);
      }
      return added;
    });
  }

  copy(uids: readonly number[], target: Mailbox): Promise<Copied> {
    return this.transfer(copy, uids, target as FolderMailbox);
  }

  move(uids: readonly number[], target: Mailbox): Promise<Copied> {
    return this.transfer(move, uids, target as FolderMailbox);
  }

  private transfer(how: typeof copy, uids: readonly number[], target: FolderMailbox): Promise<Copied> {
    const { folder } = this;
    const messages = this.findAll(uids);
    return refusing(this.log, async () => {
      await target.look();
      const filed = await how(folder, messages, target.folder, { origin: 'client', allOrNone: true }).catch((error) => {
        // Many clients delete by a move to the trash, so their next try gets the room.
        if (isNoRoom(error) && how === move) spendReserve(folder.profile);
        throw error;
      });
      // The files have gained or lost a link in the other folder, and no event says so.
      if (how === copy) {
        folder.survey.suspect(messages.map(({ number }) => number));
      } else {
        const moved = filed.filter((each) => each !== undefined && 'id' in each);
        target.folder.survey.suspect(moved.map(({ number }) => number));
        target.folder.survey.noteRelinked(moved);
      }
      const pairs = filed.flatMap((each, index) => (each && 'id' in each ? [[messages[index].id, each.id]] : []));
      const [added] = await Promise.all([target.acknowledge(pairs.map(([, id]) => id)), folder.record.sync()]);
      return { ...added, sourceUids: pairs.map(([id]) => id) };
    });
  }

  /** Resolves once the ids of new messages are on disk. */
  private async acknowledge(uids: number[]): Promise<Added> {
    const uidValidity = this.folder.record.counters.generation;
    await this.look();
    return { uidValidity, uids };
  }

  private async look(quick = true): Promise<Listing> {
    const announcement = await announce(this.folder, { quick });
    if (!announcement || (announcement.snapshot.count === 0 && isDeleted(this.folder.directory))) throw noSuchMailbox();
    return listingOf(announcement);
  }

  /** The message as it is now. The listing does not follow a file that is only renumbered or annotated. */
  private find(uid: number): Message | undefined {
    const { snapshot, record } = this.folder;
    return record.counters.generation === this.listing?.uidValidity ? snapshot.get(uid) : undefined;
  }

  private findAll(uids: readonly number[]): Message[] {
    return uids.flatMap((uid) => this.find(uid) ?? []);
  }
}
