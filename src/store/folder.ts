// One MH folder, as all sessions of a process share it. The disk is the authority: `refresh` compares the files and
// the sequences with the folder's record, and writes down what has changed.
import fs from 'node:fs';
import type { Profile } from '../config/profile.ts';
import { folderPath, statMessage } from '../mh/folder.ts';
import { type LockedFile, lockFile } from '../mh/lock.ts';
import { RENUMBERERS, waitForMh } from '../mh/overwriters.ts';
import { folderStatePath } from '../mh/state.ts';
import { errorCode, errorMessage, ifExists } from '../system/errors.ts';
import type { Log } from '../system/log.ts';
import { Mutex } from '../system/mutex.ts';
import { Marks } from './marks.ts';
import { type Filed, fileOf, isSameFile, type Message, type MessageFile } from './message.ts';
import { type Arrival, type Changes, recognise } from './recognise.ts';
import { FolderRecord } from './record.ts';
import type { Counters } from './record-format.ts';
import { Snapshot } from './snapshot.ts';
import { type Differences, Survey } from './survey.ts';
import { importVersion1 } from './version-1.ts';

/** While MH renumbers a folder, one look may miss a message or see it twice. We look again until it is still. */
const MAX_LOOKS = 8;
const WAIT_FOR_RENUMBERING_MS = 2000;
/** Another process holds the lock while it reads a large folder for the first time. */
const WAIT_FOR_LOCK_MS = 120_000;
const MAX_DEPARTURES = 16;
const MAX_DEPARTED_COPIES = 256;
const CANNOT_WRITE = ['EACCES', 'EPERM', 'EROFS', 'ENOSPC', 'EDQUOT', 'ENOENT'];

const folders = new Map<string, Folder>();

/** `name` is without its `+`, or a whole path. A profile or log that is given later replaces the earlier one. */
export function openFolder(profile: Profile, name: string, log?: Log): Folder {
  const directory = folderPath(profile, name);
  const kept = folders.get(directory);
  const folder = kept?.profile.mhDirectory === profile.mhDirectory ? kept : new Folder(profile, directory);
  if (folder !== kept) kept?.close();
  folders.set(directory, folder);
  folder.profile = profile;
  folder.log = log ?? folder.log;
  return folder;
}

export class Folder {
  profile: Profile;
  log: Log | undefined;
  readonly directory: string;
  /** As of the last refresh. It stays the same object for as long as nothing changes. */
  snapshot: Snapshot = Snapshot.EMPTY;
  /** Why the flags that follow the sequences may be out of date in `snapshot`. */
  doubt: string | undefined;
  /** Whether `snapshot` lacks changes to the files as well, because MH was still renumbering them. */
  isBehind = false;
  /** Whether this process has asked for ids. Until then, as in an MH command, operations leave the record alone. */
  isTracked = false;
  /** Gives the inodes of the files that are not yet to count as messages. */
  findPostponed: (() => Promise<ReadonlySet<number>>) | undefined;
  readonly record: FolderRecord;
  readonly survey: Survey;
  readonly lockFile: string;
  private readonly isDryRun: boolean;
  private readonly mutex = new Mutex();
  private lock: (LockedFile & { canWrite: boolean }) | undefined;
  private lockFailure: unknown;
  private marks: Marks | undefined;

  /** A dry run writes nothing, so the ids that it gives to new messages are its own. */
  constructor(profile: Profile, directory: string, { isDryRun = false } = {}) {
    this.profile = profile;
    this.directory = directory;
    this.isDryRun = isDryRun;
    this.record = new FolderRecord(folderStatePath(profile, directory, 'record'));
    this.lockFile = folderStatePath(profile, directory, 'lock');
    this.survey = new Survey(directory);
  }

  /**
   * Gives the folder with every change that was made before the call. A missing folder is an empty one. A `quick`
   * refresh does not check for edits through links in other folders.
   */
  async refresh({ quick = false } = {}): Promise<Snapshot> {
    this.isTracked = true;
    if (!this.isBusy && this.isUpToDate(!quick)) return this.snapshot;
    const stats = ifExists(() => fs.statSync(this.directory, { throwIfNoEntry: false }));
    if (stats?.isDirectory()) await this.locked(() => this.update([], !quick));
    // Its record stays as it is, since the folder may only be unmounted.
    else this.snapshot = Snapshot.EMPTY;
    return this.snapshot;
  }

  /** Most refreshes find nothing. That can be seen without the lock, in a fraction of the time. */
  isUpToDate(withLinked: boolean): boolean {
    const { record, marks } = this;
    if (this.doubt !== undefined || this.snapshot !== record.snapshot || !marks) return false;
    return this.survey.isStill(withLinked) && record.isAsSaved() && marks.isCurrent(this.profile, this.directory);
  }

  /** The files of these numbers, for a caller that has no need of ids. A number that names no message is left out. */
  files(numbers: readonly number[]): MessageFile[] {
    return numbers.flatMap((number) => {
      const stats = statMessage(this.directory, number);
      return stats ? fileOf(number, stats) : [];
    });
  }

  /** A message as the last refresh saw it. Undefined if it has gone, even if the same mail was delivered anew. */
  current<File extends Filed>(message: File): File | undefined {
    if (!('id' in message)) return message;
    const now = this.snapshot.get(message.id);
    return now?.digest === message.digest && now.ino === message.ino ? (now as File) : undefined;
  }

  /** Whether a file is still as it was seen. If not, the next refresh looks at it, though no event may have named it. */
  has(file: MessageFile): boolean {
    const isThere = isSameFile(file, statMessage(this.directory, file.number));
    if (!isThere && this.isTracked) this.survey.suspect([file.number]);
    return isThere;
  }

  /** Frees what it holds. It is read again at the next refresh. */
  close(): void {
    this.survey.reset();
    if (folders.get(this.directory) === this) folders.delete(this.directory);
  }

  get isBusy(): boolean {
    return !this.mutex.isIdle;
  }

  /** Resolves when the operations that have been asked for so far are over. */
  idle(): Promise<void> {
    return this.mutex.run(async () => {});
  }

  /** Within the store: runs `work` while no other operation of ours is at work on the folder. */
  locked<T>(work: () => Promise<T>): Promise<T> {
    return this.mutex.run(async () => {
      // Where no process has ever asked for ids, there is nobody to keep out.
      if (this.isTracked || fs.existsSync(this.lockFile)) this.lock = await this.takeLock();
      try {
        return await work();
      } finally {
        this.lock?.release();
        this.lock = undefined;
      }
    });
  }

  /** Within `locked`: the refresh itself. It gives their ids to the `arrivals`. */
  async update(arrivals: readonly Arrival[] = [], withLinked = false): Promise<void> {
    if (arrivals.length === 0 && this.isUpToDate(withLinked)) return;
    const { record, survey } = this;
    const unreadable = survey.unreadable.size;
    try {
      this.catchUp();
      const changes = await this.findChanges(arrivals, withLinked);
      this.isBehind = changes === undefined;
      const { put = [], gone = [], nextId = record.counters.nextId } = changes ?? {};
      const imported = record.counters.nextId === 1 && put.length > 0 ? importVersion1(this, put) : [];
      this.change(put, gone, {
        nextId,
        announced: announcedAfter(record.counters, nextId, arrivals),
        departedCopies: withCopies(record.counters.departedCopies, [...imported, ...gone]),
      });
    } catch (error) {
      // The events that were read are lost with this attempt.
      survey.reset();
      this.marks = undefined;
      throw error;
    }
    await this.saveIfPossible();
    if (survey.unreadable.size > unreadable) {
      const numbers = [...survey.unreadable].slice(0, 20).join(' ');
      this.warn('messages that the user may not read are left out', { numbers });
    }
  }

  /** Within `locked`: takes in what other processes have written to the record, and looks at no message. */
  catchUp(): void {
    const news = this.record.catchUp(this.lock);
    if (news === 'other') this.survey.reset();
    if (news !== 'same') this.marks = undefined;
  }

  /** Mail must be served from a full disk too. The changes then stay in memory, and the next refresh tries again. */
  async saveIfPossible(): Promise<void> {
    if (!this.lock?.canWrite) return;
    await this.record
      .save(this.lock)
      .catch((error) => this.warn("cannot save the folder's record", { reason: errorMessage(error) }));
  }

  /** Within `locked`, after `update`: writes a change to the record. If that fails, the change is not made. */
  async commit(put: readonly Message[], counters: Partial<Counters> = {}): Promise<void> {
    const { snapshot, counters: before } = this.record;
    this.change(put, [], counters);
    try {
      if (this.lock?.canWrite) await this.record.save(this.lock);
      else if (this.record.counters !== this.record.saved) throw this.lockFailure;
    } catch (error) {
      this.record.revert(snapshot, before);
      this.snapshot = snapshot;
      throw error;
    }
  }

  /** Within `locked`: makes the record that of a folder which is about to get this one's name. */
  async adopt(snapshot: Snapshot, counters: Counters): Promise<void> {
    this.record.replace(this.lock, snapshot, counters);
    this.survey.reset();
    this.marks = undefined;
    await this.commit([]);
  }

  /** Within `locked`: changes the record in memory, and counts the changes that clients can see, or that have modseq 0. */
  change(put: readonly Message[], gone: readonly Message[], counters: Partial<Counters>): void {
    const { snapshot, counters: before } = this.record;
    const after = { ...before, ...counters };
    for (const message of put) {
      const row = snapshot.rowOf(message.id);
      const looksSame = row !== -1 && snapshot.columns.flags[row] === message.flags;
      if (looksSame && snapshot.keywords(row) === message.keywords && message.modseq !== 0) continue;
      after.modseq = before.modseq + 1;
      message.modseq = after.modseq;
    }
    const ids = gone.map(({ id }) => id).sort((a, b) => a - b);
    if (ids.length > 0) {
      after.modseq = before.modseq + 1;
      after.departures = withDeparture(before.departures, [after.modseq, ids[0], ids[ids.length - 1]]);
    }
    const differs = Object.entries(counters).some(([name, value]) => before[name as keyof Counters] !== value);
    if (put.length + ids.length > 0 || differs) this.record.change(put, ids, after);
    this.snapshot = this.record.snapshot;
  }

  /** Undefined while MH is renumbering the folder, and what has become of its messages is not known. */
  private async findChanges(arrivals: readonly Arrival[], withLinked: boolean): Promise<Changes | undefined> {
    const { snapshot, counters } = this.record;
    const differences: Differences = new Map();
    this.doubt = undefined;
    for (let look = 1; look <= MAX_LOOKS; look++) {
      await this.survey.look(snapshot, differences, withLinked && look === 1);
      if (differences.size > 0 && this.findPostponed) this.survey.postpone(differences, await this.findPostponed());
      const changes = recognise(this.directory, snapshot, differences, arrivals, counters.nextId);
      let marks = changes.hasMoves ? undefined : await this.readMarks();
      let flagged = this.withMarks(changes, marks);
      if (changes.hasMoves || flagged.length > 0) {
        // MH renames the files first and writes the sequences last, and `anno` may take a file away for a moment.
        await waitForMh([...RENUMBERERS, 'anno'], this.directory, WAIT_FOR_RENUMBERING_MS).catch((error) => {
          this.doubt = errorMessage(error);
        });
        if (this.doubt !== undefined && changes.hasMoves) break;
        marks = await this.readMarks();
        flagged = this.withMarks(changes, marks);
      }
      if (this.survey.isWatching ? this.survey.sawRename() : look === 1 && changes.hasMoves) continue;
      this.marks = marks;
      return { ...changes, put: changes.put.concat(flagged) };
    }
    this.doubt ??= `another program keeps renumbering ${this.directory}; try again later`;
    this.survey.suspect(differences.keys());
    return undefined;
  }

  private async readMarks(): Promise<Marks | undefined> {
    try {
      return this.doubt === undefined ? await Marks.read(this.profile, this.directory, this.marks) : undefined;
    } catch (error) {
      this.doubt = errorMessage(error);
      this.warn('cannot read the sequences, so flags stay as they were', { reason: this.doubt });
      return undefined;
    }
  }

  /** Sets the flags of the messages in `changes`, and gives the other messages whose flags have changed. */
  private withMarks({ put, gone }: Changes, marks: Marks | undefined): Message[] {
    if (!marks) return [];
    for (const message of put) message.flags = marks.apply(message.flags, message.number);
    const changed = marks.changedSince(this.marks);
    const { snapshot } = this.record;
    const { id, number, flags } = snapshot.columns;
    const flagged: Message[] = [];
    let handled: Set<number> | undefined;
    const { first = 0, last = 0 } = changed;
    for (let row = 0; last > 0 && row < snapshot.count; row++) {
      if (number[row] < first || number[row] > last || !changed.has(number[row])) continue;
      const now = marks.apply(flags[row], number[row]);
      if (now === flags[row]) continue;
      handled ??= new Set([...put, ...gone].map((message) => message.id));
      if (!handled.has(id[row])) flagged.push({ ...snapshot.at(row), flags: now });
    }
    return flagged;
  }

  /** Where the MH directory cannot be written, the record is only read. */
  private async takeLock(): Promise<Folder['lock']> {
    for (const canWrite of this.isDryRun ? [false] : [true, false]) {
      try {
        const options = canWrite ? { createMode: 0o600 } : { shared: true };
        const lock = await lockFile(this.lockFile, { method: 'fcntl', waitMs: WAIT_FOR_LOCK_MS, ...options });
        return { ...lock, canWrite };
      } catch (error) {
        if (!CANNOT_WRITE.includes(errorCode(error) ?? '')) throw error;
        if (canWrite) this.lockFailure = error;
      }
    }
    return undefined;
  }

  private warn(message: string, fields: Record<string, string>): void {
    this.log?.warn(message, { folder: this.directory, ...fields });
  }
}

/** A client's own messages come with their flags, so unless others are waiting they can be announced at once. */
function announcedAfter(before: Counters, nextId: number, arrivals: readonly Arrival[]): number {
  const fromClients = arrivals.filter(({ id, facts }) => id !== undefined && facts.origin === 'client');
  const areAlone = before.announced === before.nextId && before.nextId + fromClients.length === nextId;
  return areAlone ? nextId : before.announced;
}

function withCopies(known: Counters['departedCopies'], gone: Counters['departedCopies']): Counters['departedCopies'] {
  const added = gone.filter(({ copy }) => copy > 1).map(({ digest, ino, copy }) => ({ digest, ino, copy }));
  return added.length === 0 ? known : [...known, ...added].slice(-MAX_DEPARTED_COPIES);
}

function withDeparture(known: Counters['departures'], latest: Counters['departures'][0]): Counters['departures'] {
  if (known.length < MAX_DEPARTURES) return [...known, latest];
  const [first, second, ...rest] = known;
  return [[second[0], Math.min(first[1], second[1]), Math.max(first[2], second[2])], ...rest, latest];
}
