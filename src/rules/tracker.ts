// Keeps the ledger in step with the folders. It tells new mail from mail that was renumbered, annotated, restored or
// filed, and its work follows what has changed, not the size of the folders.
import fs from 'node:fs';
import type { Profile } from '../config/profile.ts';
import { folderPath, statMessage } from '../mh/folder.ts';
import type { Listing } from '../mh/index/catalog.ts';
import { digestOf, type IndexEntry } from '../mh/index/entry.ts';
import { groupBy } from '../system/group-by.ts';
import { Pace } from '../system/pace.ts';
import type { Copy, Ledger, Placement, Stage } from './ledger.ts';
import type { RuleSet } from './rule-set.ts';
import { FolderStatus, type Status, sharedVersion } from './status.ts';

/** A folder's whole messages. It gives the same array for as long as they stay the same. */
export type Scan = (directory: string) => Promise<Listing>;

export interface View {
  folder: string;
  directory: string;
  listing: Listing;
  /** By message number. */
  copies: Map<number, Copy>;
  /** Undefined until the folder has had a message. */
  status: FolderStatus | undefined;
}

/** A file for which no copy has been found yet. */
interface Found {
  view: View;
  entry: IndexEntry;
}

const NOTHING: Listing = [];
/** So many identical copies back, the search for a message that was filed by hand ends. */
const MAX_KIN = 100;
/** A delivery gives its file a number within so long of writing it. */
const DELIVERY_MS = 60_000;

/** An inode's number alone proves nothing, since a new file may get it. anno changes the time and the size. */
const isSameMessage = (copy: Copy, entry: IndexEntry): boolean =>
  copy.ino === entry.ino && (copy.mtimeMs === entry.mtimeMs || copy.bytes !== entry.bytes);

/** No program can set a file's ctime back, so the message came no later than this. */
const latestArrival = ({ ctimeMs, mtimeMs }: IndexEntry): number =>
  Math.ceil(Math.min(Date.now(), Math.max(ctimeMs, mtimeMs)));

/** Whether a file with a copy's inode is that very file. A new one that got the inode was born later. */
function isSameInode(copy: Copy, { directory, number }: IndexEntry): boolean {
  const born = statMessage(directory, number)?.birthtimeMs ?? 0;
  return born > 0 && born <= copy.arrived;
}

export class Tracker {
  /** When the inc before this run began, if there was one. */
  incStarted: number | undefined;
  readonly ledger: Ledger;
  readonly rules: RuleSet;
  /** Copies that the rules have not been applied to as they are now. */
  readonly pending: Set<Copy> = new Set();
  /** Copies that are being filed, each with what has been found of it in the folders that it goes to. */
  readonly moving: Map<Copy, Map<string, Copy>> = new Map();
  private readonly views = new Map<string, View>();
  /** Copies whose files were there at the last look, and have not been found at this one yet. */
  private missing = new Set<Copy>();
  private earliestDue = 0;

  constructor(profile: Profile, rules: RuleSet, ledger: Ledger) {
    this.rules = rules;
    this.ledger = ledger;
    const folders = new Set(rules.places.keys());
    for (const copy of ledger.copies.values()) {
      copy.entry = undefined;
      if (copy.gone === undefined) this.missing.add(copy);
      if (!copy.moving) continue;
      // A move that was cut short is completed, even if its line has gone since.
      this.moving.set(copy, new Map());
      for (const { folder } of [copy, ...copy.moving]) folders.add(folder);
    }
    for (const folder of folders) {
      const directory = folderPath(profile, folder);
      this.views.set(folder, { folder, directory, listing: NOTHING, copies: new Map(), status: undefined });
    }
  }

  view(folder: string): View {
    const view = this.views.get(folder);
    if (!view) throw new Error(`+${folder} is not among the rules' folders`);
    return view;
  }

  /** Every copy that has a file, by folder and number. */
  *present(): Generator<[Copy, IndexEntry]> {
    for (const { listing, copies } of this.views.values()) {
      for (const entry of listing) {
        const copy = copies.get(entry.number);
        if (copy) yield [copy, entry];
      }
    }
  }

  statusOf({ folder, entry }: Copy): Status {
    return (entry && this.view(folder).status?.of(entry)) ?? 'New';
  }

  /** Records where a copy stays, and under which judgement. */
  judge(copy: Copy, { judged, due, attributes }: Placement, stage: Stage): void {
    this.ledger.update(copy, { judged, due, attributes, stage });
    this.earliestDue = Math.min(this.earliestDue, due ?? this.earliestDue);
    this.pending.delete(copy);
  }

  dueCopies(now: number): Copy[] {
    if (now < this.earliestDue) return [];
    const due: Copy[] = [];
    this.earliestDue = Number.POSITIVE_INFINITY;
    for (const copy of this.ledger.copies.values()) {
      if (copy.due === undefined || !copy.entry) continue;
      this.earliestDue = Math.min(this.earliestDue, copy.due);
      if (copy.due <= now && !this.pending.has(copy)) due.push(copy);
    }
    return due;
  }

  /** Looks at these folders, or at all. */
  async observe(profile: Profile, scan: Scan, folders: Iterable<string> = this.views.keys()): Promise<void> {
    const views = Array.from(folders, (folder) => this.view(folder));
    const found: Found[] = [];
    for (const view of views) {
      // Most subfolders that the rules could fill do not exist, and to ask is much cheaper than to scan.
      const exists = view.listing.length > 0 || fs.existsSync(view.directory);
      if (exists) this.compare(view, await scan(view.directory), found);
    }
    const strangers = await this.identify(found);

    const shared = await sharedVersion(profile);
    for (const view of views) {
      const { listing, copies } = view;
      if (listing.length === 0) continue;
      view.status ??= new FolderStatus(profile, view.directory);
      const from = await view.status.refresh(profile, shared);
      for (let index = listing.length - 1; index >= 0 && listing[index].number >= from; index--) {
        this.checkStatus(copies.get(listing[index].number));
      }
    }
    for (const { view, entry } of strangers) {
      const copy = view.copies.get(entry.number);
      if (copy?.stage === 'new' && this.wasRefiled(view, entry)) this.ledger.update(copy, { stage: 'hand' });
    }
    for (const { view, entry } of found) this.checkStatus(view.copies.get(entry.number));
  }

  /** It lay elsewhere during an earlier run. So may mail that inc links in from a Maildir, which is new all the same. */
  private wasRefiled({ status }: View, entry: IndexEntry): boolean {
    const { mtimeMs, ctimeMs } = entry;
    const isFromInc = this.incStarted !== undefined && ctimeMs >= this.incStarted;
    return mtimeMs < this.ledger.written && ctimeMs - mtimeMs > DELIVERY_MS && !isFromInc && !status?.isUnseen(entry);
  }

  private checkStatus(copy: Copy | undefined): void {
    if (!copy) return;
    if (copy.judged === this.statusOf(copy)) this.pending.delete(copy);
    else this.pending.add(copy);
  }

  private compare(view: View, listing: Listing, found: Found[]): void {
    const old = view.listing;
    if (listing === old) return;
    for (let [before, now] = [0, 0]; before < old.length || now < listing.length; ) {
      if (old[before] === listing[now]) {
        before++;
        now++;
      } else if (now === listing.length || (before < old.length && old[before].number <= listing[now].number)) {
        const { number } = old[before++];
        const copy = view.copies.get(number);
        view.copies.delete(number);
        if (!copy) continue;
        copy.entry = undefined;
        this.pending.delete(copy);
        this.missing.add(copy);
      } else {
        found.push({ view, entry: listing[now++] });
      }
    }
    view.listing = listing;
  }

  /** Gives each file its copy, by the surest sign first. Resolves with those that needed a new one. */
  private async identify(all: readonly Found[]): Promise<readonly Found[]> {
    let found = await pair(
      all,
      this.missing,
      (copy) => `${copy.ino} ${copy.digest} ${copy.folder}`,
      ({ entry, view }) => `${entry.ino} ${digestOf(entry)} ${view.folder}`,
      (file, copy) => this.recognise(file, copy),
    );
    // A link has the inode of its source, and a copy on another file system has its time.
    for (const sign of ['ino', 'mtimeMs'] as const) {
      const awaited = [...this.moving].flatMap(([source, landed]) =>
        (source.moving ?? [])
          .filter(({ folder }) => folder !== source.folder && !landed.has(folder))
          .map((placement) => ({ source, landed, placement })),
      );
      found = await pair(
        found,
        awaited,
        ({ source, placement }) => `${Math.round(source[sign])} ${source.digest} ${placement.folder}`,
        ({ entry, view }) => `${Math.round(entry[sign])} ${digestOf(entry)} ${view.folder}`,
        (file, { source, landed, placement }) => {
          const copy = this.create(file, 'placed', source.arrived);
          this.judge(copy, placement, 'placed');
          landed.set(placement.folder, copy);
        },
      );
    }
    found = await pair(
      found,
      [...this.missing].filter((copy) => !copy.moving),
      (copy) => `${copy.digest} ${copy.folder}`,
      ({ entry, view }) => `${digestOf(entry)} ${view.folder}`,
      (file, copy) => this.recognise(file, copy),
    );

    const pace = new Pace();
    const left = found.length === 0 ? [] : [...this.missing].filter((copy) => !copy.moving);
    const byInode = new Map(left.map((copy) => [`${copy.ino} ${copy.folder}`, copy]));
    for (const file of found) {
      const before = byInode.get(`${file.entry.ino} ${file.view.folder}`);
      // A message that was edited in place has another digest.
      if (before && isSameInode(before, file.entry))
        this.create(file, before.stage, before.arrived).attributes = before.attributes;
      else this.welcome(file);
      if (pace.isDue) await pace.rest();
    }
    for (const copy of this.missing) this.ledger.update(copy, { gone: Date.now() });
    this.missing = new Set();
    return found;
  }

  private recognise({ view, entry }: Found, copy: Copy): void {
    const { ino, bytes, mtimeMs } = entry;
    if (ino !== copy.ino || bytes !== copy.bytes || mtimeMs !== copy.mtimeMs) {
      // It may be the old message from a backup, or an identical new one in its place. Its age starts anew.
      const arrived = isSameMessage(copy, entry) ? copy.arrived : Math.max(copy.arrived, latestArrival(entry));
      this.ledger.update(copy, { ino, bytes, mtimeMs, arrived, judged: undefined, due: undefined });
    }
    copy.entry = entry;
    view.copies.set(entry.number, copy);
    this.earliestDue = Math.min(this.earliestDue, copy.due ?? this.earliestDue);
    this.missing.delete(copy);
  }

  /** A file that is new to its folder, and that the rules did not put there. */
  private welcome(file: Found): void {
    const { view, entry } = file;
    const kin = this.ledger.kin(digestOf(entry)).slice(-MAX_KIN);
    const former = kin.findLast(
      (copy) => isSameMessage(copy, entry) || (!copy.entry && Math.abs(copy.mtimeMs - entry.mtimeMs) < 1),
    );
    let stage: Stage;
    if (former || view.folder !== this.rules.inbox) stage = 'hand';
    else if (Math.min(entry.mtimeMs, entry.ctimeMs) >= this.ledger.since) stage = kin.length === 0 ? 'new' : 'repeat';
    else stage = this.ledger.doubt ? 'unclaimed' : 'hand';
    const copy = this.create(file, stage, Math.max(latestArrival(entry), former?.arrived ?? 0));
    copy.attributes = former?.attributes;
  }

  private create({ view, entry }: Found, stage: Stage, arrived: number): Copy {
    const copy = this.ledger.add({
      digest: digestOf(entry),
      folder: view.folder,
      ino: entry.ino,
      bytes: entry.bytes,
      mtimeMs: entry.mtimeMs,
      arrived,
      stage,
      judged: undefined,
      due: undefined,
      attributes: undefined,
      gone: undefined,
      moving: undefined,
      entry,
    });
    view.copies.set(entry.number, copy);
    return copy;
  }
}

/** Joins files and candidates that have the same key, each at most once, and gives the files that are left. */
async function pair<T>(
  files: readonly Found[],
  candidates: Iterable<T>,
  candidateKey: (candidate: T) => string,
  fileKey: (file: Found) => string,
  join: (file: Found, candidate: T) => void,
): Promise<readonly Found[]> {
  if (files.length === 0) return files;
  const waiting = groupBy(candidates, candidateKey);
  if (waiting.size === 0) return files;
  const left: Found[] = [];
  const pace = new Pace();
  for (const file of files) {
    const candidate = waiting.get(fileKey(file))?.shift();
    if (candidate === undefined) left.push(file);
    else join(file, candidate);
    if (pace.isDue) await pace.rest();
  }
  return left;
}
