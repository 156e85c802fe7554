// Whether a folder's messages are New or Old, by its sequences and the record of what clients deleted.
import fs from 'node:fs';
import type { Profile } from '../config/profile.ts';
import { contextFile } from '../mh/context.ts';
import { formatDataFile, readDataFile } from '../mh/data-file.ts';
import { DIGEST_LENGTH, digestOf, type IndexEntry } from '../mh/index/entry.ts';
import { folderStatePath } from '../mh/index/index-file.ts';
import { POPPED, readDeletedUids } from '../mh/index/popped.ts';
import { NumberSet } from '../mh/number-set.ts';
import { readSequences, sequencesFile } from '../mh/sequences.ts';

export type Status = 'New' | 'Old';

/** File times move in steps, so a file that changed this lately may change again and look the same. */
const TICK_MS = 20;
const COARSE_TICK_MS = 2000;

/** Empty for a missing file, and undefined while a change could go unseen. */
function versionOf(file: string): string | undefined {
  const stats = fs.statSync(file, { throwIfNoEntry: false });
  if (!stats) return '';
  const tick = stats.ctimeMs % 1000 === 0 ? COARSE_TICK_MS : TICK_MS;
  return Date.now() - stats.ctimeMs < tick ? undefined : `${stats.ino} ${stats.size} ${stats.ctimeMs}`;
}

/** Changes with whatever bears on the status in all folders: the settings, and the private sequences. */
export async function sharedVersion(profile: Profile): Promise<string> {
  const entries = await readDataFile(profile, contextFile(profile));
  const hidden = formatDataFile(entries.filter(({ name }) => name?.startsWith('atr-')));
  return JSON.stringify([profile.settings.unseenSequence, profile.mhEntries.get('mh-sequences'), hidden]);
}

const firstDifference = (a: NumberSet, b: NumberSet): number =>
  a.minus(b).union(b.minus(a)).first ?? Number.POSITIVE_INFINITY;

export class FolderStatus {
  private readonly directory: string;
  private readonly recordFile: string;
  private versions: { shared?: string; sequences?: string; record?: string } = {};
  /** Undefined where MH keeps no track of what was seen. */
  private unseen: NumberSet | undefined;
  private popped = NumberSet.EMPTY;
  private deleted = new Set<string>();

  constructor(profile: Profile, directory: string) {
    this.directory = directory;
    this.recordFile = folderStatePath(profile, directory, 'deleted');
  }

  of(entry: IndexEntry): Status {
    return this.isDeleted(entry) || this.unseen?.has(entry.number) === false ? 'Old' : 'New';
  }

  isUnseen(entry: IndexEntry): boolean {
    return this.unseen?.has(entry.number) === true;
  }

  isDeleted(entry: IndexEntry): boolean {
    return this.popped.has(entry.number) && this.deleted.has(digestOf(entry));
  }

  /** Gives the lowest number whose status may have changed. */
  async refresh(profile: Profile, shared: string): Promise<number> {
    const before = this.versions;
    const names = profile.settings.unseenSequence;
    const record = versionOf(this.recordFile);
    const sequences = names === undefined && record === '' ? '' : versionOf(sequencesFile(profile, this.directory));
    let from = shared === before.shared ? Number.POSITIVE_INFINITY : 0;

    if (record === undefined || record !== before.record) {
      const uids = record === '' ? [] : [...readDeletedUids(profile, this.directory)];
      this.deleted = new Set(uids.map((uid) => uid.slice(0, DIGEST_LENGTH)));
      from = Math.min(from, this.popped.first ?? from);
    }
    if (sequences === undefined || sequences !== before.sequences || shared !== before.shared) {
      const all = await readSequences(profile, this.directory);
      const unseen = names?.reduce((union, name) => union.union(all.get(name) ?? NumberSet.EMPTY), NumberSet.EMPTY);
      const popped = all.get(POPPED) ?? NumberSet.EMPTY;
      from = Math.min(from, firstDifference(popped, this.popped));
      if (unseen && this.unseen) from = Math.min(from, firstDifference(unseen, this.unseen));
      [this.unseen, this.popped] = [unseen, popped];
    }
    this.versions = { shared, sequences, record };
    return from;
  }
}
