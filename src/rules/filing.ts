// Carries out the moves that the ledger holds. A message is in all its new folders, on disk and with its sequences,
// before it leaves the old one, and any step can be repeated. Unlike moveMessages it reads no directory, and it syncs
// all the folders at once.
import fs from 'node:fs';
import type { Profile } from '../config/profile.ts';
import { ensureDirectory, messagePath, statMessage } from '../mh/folder.ts';
import { type IndexEntry, isSameFile } from '../mh/index/entry.ts';
import { changeDeletedUids, isStillThere } from '../mh/index/popped.ts';
import { NumberSet } from '../mh/number-set.ts';
import { OVERWRITERS, outwait } from '../mh/overwriters.ts';
import { removeMessages } from '../mh/remove.ts';
import { addTo, forget, readPrivate, readSequences, type Sequences, updateSequences } from '../mh/sequences.ts';
import { linkOrCopy } from '../mh/transfer.ts';
import { errorMessage } from '../system/errors.ts';
import { syncPath } from '../system/files.ts';
import { groupBy } from '../system/group-by.ts';
import { Pace } from '../system/pace.ts';
import { type ActionLog, nameMessage } from './actions.ts';
import type { Copy, Placement } from './ledger.ts';
import type { Scan, Tracker, View } from './tracker.ts';

interface Link {
  source: Copy;
  entry: IndexEntry;
  placement: Placement;
  /** Its file in the new folder, once there is one. */
  made?: IndexEntry;
}

interface SourceSequences {
  carried: Sequences;
  hidden: Sequences;
}

/** So many folders are synced together. Each holds a few descriptors meanwhile. */
const FOLDERS_AT_ONCE = 16;
/** How long a login may wait for an MH program to leave a folder. The next run tries again. */
export const WAIT_FOR_MH_MS = 2000;

export class Filing {
  /** Copies that are still where they were. The next run decides on them anew. */
  readonly failed: Set<Copy> = new Set();
  private readonly profile: Profile;
  private readonly tracker: Tracker;
  private readonly actions: ActionLog;
  private readonly subjects: ReadonlyMap<Copy, string>;

  constructor(profile: Profile, tracker: Tracker, actions: ActionLog, subjects: ReadonlyMap<Copy, string>) {
    this.profile = profile;
    this.tracker = tracker;
    this.actions = actions;
    this.subjects = subjects;
  }

  async run(scan: Scan): Promise<void> {
    const { tracker } = this;
    const links = [...tracker.moving.keys()].flatMap((source): Link[] => {
      const { entry, moving = [] } = source;
      const elsewhere = moving.filter(({ folder }) => folder !== source.folder);
      return entry ? elsewhere.map((placement) => ({ source, entry, placement })) : [];
    });
    const bySource = groupBy(links, ({ source }) => source.folder);
    const byDestination = groupBy(links, ({ placement }) => placement.folder);
    const folders = new Set([...bySource.keys(), ...byDestination.keys()]);
    const directories = Array.from(folders, (folder) => tracker.view(folder).directory);
    const waitForMh = (): Promise<void> => this.attempt(links, () => outwait(OVERWRITERS, directories, WAIT_FOR_MH_MS));
    await waitForMh();
    const sequences = new Map<string, SourceSequences>();
    for (const [folder, group] of bySource) {
      await this.attempt(group, async () => void sequences.set(folder, await this.readSource(tracker.view(folder))));
    }

    const destinations = [...byDestination].map(([folder, group]) => ({
      view: tracker.view(folder),
      group: group.filter(({ source }) => !this.failed.has(source)),
    }));
    for (const { view, group } of destinations) await this.attempt(group, () => this.link(view, group));
    for (let start = 0; start < destinations.length; start += FOLDERS_AT_ONCE) {
      const secured = destinations
        .slice(start, start + FOLDERS_AT_ONCE)
        .map(({ view, group }) => this.attempt(group, () => this.secure(view, group, sequences)));
      await Promise.all([start === 0 && tracker.ledger.sync().catch((error) => this.fail(links, error)), ...secured]);
    }
    await waitForMh();
    for (const [folder, group] of bySource) await this.attempt(group, () => this.unlink(tracker.view(folder), group));

    await tracker.observe(this.profile, scan, folders);
    this.close();
    for (const link of links) {
      const { source, placement, made } = link;
      if (this.failed.has(source)) continue;
      this.actions.done(this.name(link), `filed in +${placement.folder} as ${made?.number}`, placement.line);
    }
  }

  private name({ source, entry }: Link): string {
    return nameMessage(source.folder, entry.number, this.subjects.get(source));
  }

  private async attempt(links: readonly Link[], step: () => Promise<void>): Promise<void> {
    await step().catch((error) => this.fail(links, error));
  }

  private fail(links: readonly Link[], error: unknown): void {
    for (const link of links) {
      const { source, placement } = link;
      if (this.failed.has(source)) continue;
      this.failed.add(source);
      this.actions.failed(this.name(link), `not filed in +${placement.folder}: ${errorMessage(error)}`, placement.line);
    }
  }

  private async readSource({ directory }: View): Promise<SourceSequences> {
    fs.accessSync(directory, fs.constants.W_OK);
    const carried = await readSequences(this.profile, directory);
    for (const name of ['cur', ...(this.profile.settings.previousSequence ?? [])]) carried.delete(name);
    return { carried, hidden: carried.size === 0 ? carried : await readPrivate(this.profile, directory) };
  }

  private async link(view: View, links: readonly Link[]): Promise<void> {
    if (links.length === 0) return;
    await ensureDirectory(this.profile, view.directory);
    const { dev, ino } = fs.statSync(view.directory);
    for (const directory of new Set(links.map(({ entry }) => entry.directory))) {
      const source = fs.statSync(directory);
      // The message would count as filed already, and lose its only name.
      if (source.dev === dev && source.ino === ino) throw new Error(`that is another name for ${directory}`);
    }
    const pace = new Pace();
    let next = (view.listing.at(-1)?.number ?? 0) + 1;
    for (const link of links) {
      const { source, entry } = link;
      if (!isStillThere(entry)) {
        this.failed.add(source);
        continue;
      }
      try {
        const number =
          this.findLink(view, source) ??
          (await linkOrCopy(messagePath(entry.directory, entry.number), view.directory, next));
        next = Math.max(next, number + 1);
        const stats = statMessage(view.directory, number);
        // Otherwise one of the folders was renumbered in this very moment.
        if (stats?.size !== entry.bytes || !isStillThere(entry)) this.failed.add(source);
        else link.made = { ...entry, directory: view.directory, number, ino: stats.ino, mtimeMs: stats.mtimeMs };
      } catch (error) {
        this.fail([link], error);
      }
      if (pace.isDue) await pace.rest();
    }
  }

  /** The number that an earlier try, or the user, gave the message in this folder. */
  private findLink({ folder, directory }: View, source: Copy): number | undefined {
    const { entry } =
      this.tracker.moving.get(source)?.get(folder) ??
      this.tracker.ledger
        .kin(source.digest)
        .find((copy) => copy.ino === source.ino && copy.folder === folder && copy.entry) ??
      {};
    // lstat: a symbolic link to the source would dangle once the source is removed.
    const stats = entry && fs.lstatSync(messagePath(directory, entry.number), { throwIfNoEntry: false });
    return entry && isSameFile(entry, stats) ? entry.number : undefined;
  }

  /** Puts the links on disk, in the sequences of their sources, and deleted if a client has deleted those. */
  private async secure(view: View, all: readonly Link[], sequences: Map<string, SourceSequences>): Promise<void> {
    const links = all.flatMap(({ source, entry, made }) => (made ? { source, entry, number: made.number } : []));
    if (links.length === 0) return;
    const joined = new Map<string, number[]>();
    const visibility = new Map<string, 'private'>();
    for (const { source, entry, number } of links) {
      const from = sequences.get(source.folder);
      for (const [name, members] of from?.carried ?? []) {
        if (!members.has(entry.number)) continue;
        if (!joined.get(name)?.push(number)) joined.set(name, [number]);
        if (from?.hidden.has(name)) visibility.set(name, 'private');
      }
    }
    // A new link must not inherit what a former holder of its number belonged to.
    const added = links.filter(({ source, number }) => {
      const holder = view.copies.get(number);
      return holder === undefined || holder === this.tracker.moving.get(source)?.get(view.folder);
    });
    const change = (theirs: Sequences): void => {
      forget(theirs, NumberSet.of(added.map(({ number }) => number)));
      for (const [name, numbers] of joined) addTo(theirs, name, NumberSet.of(numbers));
    };
    const deleted = links.filter(({ source, entry }) => this.tracker.view(source.folder).status?.isDeleted(entry));
    const results = await Promise.allSettled([
      syncPath(view.directory),
      updateSequences(this.profile, view.directory, change, visibility),
      deleted.length > 0 &&
        changeDeletedUids(this.profile, view.directory, { added: deleted.map(({ entry }) => entry.uid) }),
    ]);
    for (const result of results) if (result.status === 'rejected') throw result.reason;
  }

  private async unlink({ directory }: View, links: readonly Link[]): Promise<void> {
    const leaving = links.filter(({ source }) => !this.failed.has(source) && !ownPlacement(source));
    const byNumber = groupBy(leaving, ({ entry }) => entry.number);
    if (byNumber.size === 0) return;
    await removeMessages(this.profile, directory, byNumber.keys(), {
      unlink: true,
      confirm: (number, stats) =>
        byNumber.get(number)?.every(({ entry, made }) => isSameFile(entry, stats) && made && isStillThere(made)) ??
        false,
    });
  }

  private close(): void {
    const { tracker } = this;
    for (const [source, landed] of tracker.moving) {
      const own = ownPlacement(source);
      tracker.ledger.update(source, { moving: undefined });
      if (!source.entry) {
        if (landed.size > 0) tracker.ledger.drop(source);
      } else if (own && !this.failed.has(source)) {
        tracker.judge(source, own, 'placed');
      } else {
        this.failed.add(source);
        tracker.pending.add(source);
      }
    }
    tracker.moving.clear();
  }
}

/** Where a message stays as well as going elsewhere. */
const ownPlacement = ({ moving, folder }: Copy): Placement | undefined =>
  moving?.find((placement) => placement.folder === folder);
