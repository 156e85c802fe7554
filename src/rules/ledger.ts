// What the rules know of each message. On disk it is a log, so that a run writes only what it changed: docs/rules.md.
import fs from 'node:fs';
import { crc32 } from 'node:zlib';
import type { Profile } from '../config/profile.ts';
import type { IndexEntry } from '../mh/index/entry.ts';
import { statePath } from '../mh/state.ts';
import { ifExists } from '../system/errors.ts';
import { openRegular, readBounded, replaceFile, syncPath, writeAll } from '../system/files.ts';
import { Pace } from '../system/pace.ts';
import type { Status } from './status.ts';

/**
 * - `new`: it has just come, and is to be routed and redirected.
 * - `repeat`: it is to be routed, but it or an identical copy has had its turn to be redirected.
 * - `unclaimed`: it is in the inbox, and no Target has taken it. One still may, while it is New.
 * - `placed`: the rules put it where it is.
 * - `hand`: someone else did, so it stays there.
 */
export type Stage = 'new' | 'repeat' | 'unclaimed' | 'placed' | 'hand';

/** Names in lower case and in order, with their values. */
export type Attributes = readonly (readonly [string, string])[];

export interface Judgement {
  /** The status under which the rules were last applied. Undefined if they have yet to be. */
  judged: Status | undefined;
  /** When it expires. */
  due: number | undefined;
  attributes: Attributes | undefined;
}

export interface Placement extends Judgement {
  folder: string;
  /** The line that puts it there. */
  line: number | undefined;
}

/** One message in one folder. Times are in milliseconds since 1970. */
export interface Copy extends Judgement {
  readonly id: number;
  readonly digest: string;
  readonly folder: string;
  ino: number;
  bytes: number;
  mtimeMs: number;
  arrived: number;
  stage: Stage;
  /** When it was found to have left. It is remembered for a while, in case it comes back. */
  gone: number | undefined;
  /** Where it is being filed. This is on disk before the first link is made. */
  moving: readonly Placement[] | undefined;
  /** Its file, once that has been found. This is not stored. */
  entry: IndexEntry | undefined;
}

const COLUMNS = [
  'id',
  'digest',
  'folder',
  'ino',
  'bytes',
  'mtimeMs',
  'arrived',
  'stage',
  'judged',
  'due',
  'attributes',
  'gone',
  'moving',
] as const satisfies (keyof Copy)[];

interface Batch {
  since?: number;
  rules?: string;
  /** That of this file when the batch was added. */
  inode?: number;
  put?: unknown[][];
  drop?: number[];
}

const MAGIC = 'mhpopd-rules 1';
const MAX_BYTES = 1024 * 1024 * 1024;
const ROWS_PER_LINE = 1000;
const REMEMBERED_MS = 30 * 86_400_000;

const ledgerPath = (profile: Profile): string => statePath(profile, 'rules.ledger');
const toRow = (copy: Copy): unknown[] => COLUMNS.map((column) => copy[column]);

function fromRow(row: readonly unknown[]): Copy {
  const [id, digest, folder, ino, bytes, mtimeMs, arrived, stage, judged, due, attributes, gone, moving] = row.map(
    (value) => value ?? undefined,
  );
  const entry = undefined;
  return {
    id,
    digest,
    folder,
    ino,
    bytes,
    mtimeMs,
    arrived,
    stage,
    judged,
    due,
    attributes,
    gone,
    moving,
    entry,
  } as Copy;
}

function formatLine(batch: Batch): string {
  const json = JSON.stringify(batch);
  return `${crc32(json)} ${json}\n`;
}

function parseLine(line: Buffer): Batch | undefined {
  const space = line.indexOf(' ');
  const json = line.subarray(space + 1);
  const isWhole = json.length > 0 && line.toString('latin1', 0, Math.min(space, 11)) === String(crc32(json));
  return isWhole ? JSON.parse(json.toString()) : undefined;
}

const versionOf = (stats: fs.Stats | undefined): string => `${stats?.ino} ${stats?.size} ${stats?.mtimeMs}`;

/** Only the holder of the sort lock may commit. */
export class Ledger {
  readonly file: string;
  readonly copies: Map<number, Copy> = new Map();
  /** Why it may lack messages that the rules have seen. Undefined once it has been written anew. */
  doubt: 'missing' | 'damaged' | 'copied' | undefined;
  /** A file that was written before this time and is not known here is no new mail. */
  since = 0;
  /** When a run last wrote it, by the clock that stamps files. */
  written = 0;
  /** The fingerprint of the rules that the judgements are from. */
  rules = '';
  private readonly byDigest = new Map<string, Copy[]>();
  private readonly changed = new Set<Copy>();
  private version = '';
  private storedRules = '';
  private storedRows = 0;
  private nextId = 1;

  static async load(profile: Profile): Promise<Ledger> {
    const ledger = new Ledger(ledgerPath(profile));
    const read = ifExists(() => readBounded(ledger.file, MAX_BYTES));
    ledger.version = versionOf(read?.stats);
    ledger.written = read?.stats.mtimeMs ?? 0;
    ledger.doubt = read ? await ledger.replay(read.data, read.stats.ino) : 'missing';
    ledger.storedRules = ledger.rules;
    for (const copy of ledger.copies.values()) ledger.index(copy);
    return ledger;
  }

  private constructor(file: string) {
    this.file = file;
  }

  /** Whether this is the user's ledger, and its file is still as this object left it. */
  isCurrent(profile: Profile): boolean {
    if (this.file !== ledgerPath(profile)) return false;
    return versionOf(fs.statSync(this.file, { throwIfNoEntry: false })) === this.version;
  }

  /** The copies with this content, the latest last, including those that have gone. */
  kin(digest: string): readonly Copy[] {
    return this.byDigest.get(digest) ?? [];
  }

  add(fields: Omit<Copy, 'id'>): Copy {
    const copy = { id: this.nextId++, ...fields };
    this.copies.set(copy.id, copy);
    this.index(copy);
    this.changed.add(copy);
    return copy;
  }

  update(copy: Copy, fields: Partial<Omit<Copy, 'entry'>>): void {
    if (Object.entries(fields).every(([name, value]) => copy[name as keyof Copy] === value)) return;
    this.changed.add(Object.assign(copy, fields));
  }

  drop(copy: Copy): void {
    this.copies.delete(copy.id);
    const kin = this.byDigest.get(copy.digest) ?? [];
    kin.splice(kin.indexOf(copy), 1);
    if (kin.length === 0) this.byDigest.delete(copy.digest);
    this.changed.add(copy);
  }

  /** Writes the changes, all or none. They then outlast this process, and after `sync` the machine. */
  async commit(): Promise<void> {
    const isBloated = this.storedRows + this.changed.size > 1.5 * this.copies.size + ROWS_PER_LINE;
    if (this.doubt || this.rules !== this.storedRules || isBloated) return this.rewrite();
    if (this.changed.size === 0) return;
    const changed = [...this.changed];
    this.append({
      put: changed.filter(({ id }) => this.copies.has(id)).map(toRow),
      drop: changed.flatMap(({ id }) => (this.copies.has(id) ? [] : id)),
    });
    this.storedRows += changed.length;
    this.changed.clear();
  }

  sync(): Promise<void> {
    return syncPath(this.file);
  }

  private index(copy: Copy): void {
    if (!this.byDigest.get(copy.digest)?.push(copy)) this.byDigest.set(copy.digest, [copy]);
    this.nextId = Math.max(this.nextId, copy.id + 1);
  }

  /** What stands before a damaged line is a state that once was true, so it is kept. */
  private async replay(data: Buffer, inode: number): Promise<Ledger['doubt']> {
    const heading = /^mhpopd-rules \d+(?=\n)/.exec(data.toString('latin1', 0, 40))?.[0];
    if (heading === undefined) return 'damaged';
    if (heading !== MAGIC) throw new Error(`${this.file} is from another version of mhpopd; remove it to start anew`);
    const pace = new Pace();
    let writtenTo = inode;
    for (let start = MAGIC.length + 1, end = 0; start < data.length; start = end + 1) {
      end = data.indexOf('\n', start);
      const batch = end === -1 ? undefined : parseLine(data.subarray(start, end));
      if (!batch) return 'damaged';
      const { put = [], drop = [] } = batch;
      for (const copy of put.map(fromRow)) this.copies.set(copy.id, copy);
      for (const id of drop) this.copies.delete(id);
      this.storedRows += put.length + drop.length;
      [this.since, this.rules, writtenTo] = [
        batch.since ?? this.since,
        batch.rules ?? this.rules,
        batch.inode ?? inode,
      ];
      if (pace.isDue) await pace.rest();
    }
    if (this.rules === '') return 'damaged';
    // A file that came back from a backup does not know what was redirected since.
    return writtenTo === inode ? undefined : 'copied';
  }

  private append(batch: Batch): void {
    const { fd, stats } = openRegular(this.file, fs.constants.O_WRONLY);
    try {
      writeAll(fd, Buffer.from(formatLine({ inode: stats.ino, ...batch })), stats.size);
      const after = fs.fstatSync(fd);
      [this.version, this.written] = [versionOf(after), after.mtimeMs];
    } catch (error) {
      fs.ftruncateSync(fd, stats.size);
      throw error;
    } finally {
      fs.closeSync(fd);
    }
  }

  private async rewrite(): Promise<void> {
    const horizon = Date.now() - REMEMBERED_MS;
    for (const copy of this.copies.values()) {
      if (copy.gone === undefined || copy.gone >= horizon) continue;
      this.drop(copy);
      // Should it come back after all, its age tells that it is no new mail.
      this.since = Math.max(this.since, horizon);
    }
    const lines = [`${MAGIC}\n`];
    const pace = new Pace();
    const all = [...this.copies.values()];
    for (let start = 0; start < all.length; start += ROWS_PER_LINE) {
      lines.push(formatLine({ put: all.slice(start, start + ROWS_PER_LINE).map(toRow) }));
      if (pace.isDue) await pace.rest();
    }
    // Last, so that a file that was cut short between two lines lacks it.
    lines.push(formatLine({ since: this.since, rules: this.rules }));
    await replaceFile(this.file, lines.join(''), 0o600);
    this.append({});
    [this.doubt, this.storedRules, this.storedRows] = [undefined, this.rules, all.length];
    this.changed.clear();
  }
}
