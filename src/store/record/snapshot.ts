// A folder's messages at one moment, in the order of their ids. They are held in columns, in memory as on disk, since
// an object for each would take three times the room, and most of a login's time to load.
import { firstAtLeast } from '../../mh/number-set.ts';
import { type Message, ORIGINS } from '../message.ts';

const DOUBLES = 'number ino bytes mtimeMs ctimeMs size firstBytes firstSize arrived date modseq' as const;
const WORDS = 'id originalId copy links firstNotes origin flags keywords pending own dashes' as const;
/** A record of version 1 lacks the last three. */
const NEW_IN_VERSION_2 = 3;

type Names<Text> = Text extends `${infer Name} ${infer Rest}` ? Name | Names<Rest> : Text;
type ColumnName = Names<typeof DOUBLES | typeof WORDS>;
type Column = Float64Array | Uint32Array;
type Columns = Record<ColumnName, Column>;

const LAYOUT = [
  ...DOUBLES.split(' ').map((name) => ({ name: name as ColumnName, Type: Float64Array })),
  ...WORDS.split(' ').map((name) => ({ name: name as ColumnName, Type: Uint32Array })),
];
export const DIGEST_BYTES = 16;
export const ROW_BYTES: number = LAYOUT.reduce((sum, { Type }) => sum + Type.BYTES_PER_ELEMENT, DIGEST_BYTES);
export const ROW_BYTES_1: number = ROW_BYTES - NEW_IN_VERSION_2 * Uint32Array.BYTES_PER_ELEMENT;
/** So many more combinations of keywords than messages may be remembered. */
const SPARE_KEYWORD_LISTS = 64;

/** The combinations of keywords that a snapshot and those made from it have. The column holds an index into them. */
class KeywordLists {
  readonly lists: string[];
  private readonly indexes: Map<string, number>;

  constructor(lists: readonly string[] = ['']) {
    this.lists = [...lists];
    this.indexes = new Map(lists.map((list, index) => [list, index]));
  }

  indexOf(keywords: string): number {
    if (!this.indexes.has(keywords)) this.indexes.set(keywords, this.lists.push(keywords) - 1);
    return this.indexes.get(keywords) ?? 0;
  }
}

/** It never changes. Later snapshots share its memory where they can, so a column may be longer than `count`. */
export class Snapshot {
  static readonly EMPTY: Snapshot = Snapshot.over(Buffer.alloc(0), 0, 0);
  readonly count: number;
  readonly columns: Readonly<Columns>;
  readonly digests: Buffer;
  private readonly keywordLists: KeywordLists;

  private constructor(count: number, columns: Columns, digests: Buffer, keywordLists: KeywordLists) {
    this.count = count;
    this.columns = columns;
    this.digests = digests;
    this.keywordLists = keywordLists;
  }

  /** Lays columns with room for `capacity` messages over `data`, which starts at a multiple of 8. */
  private static over(data: Buffer, capacity: number, count: number, keywords?: readonly string[]): Snapshot {
    const stored = data.length < capacity * ROW_BYTES ? LAYOUT.length - NEW_IN_VERSION_2 : LAYOUT.length;
    const columns = {} as Columns;
    let at = 0;
    for (const { name, Type } of LAYOUT.slice(0, stored)) {
      columns[name] = new Type(data.buffer as ArrayBuffer, data.byteOffset + at, capacity);
      at += columns[name].byteLength;
    }
    for (const { name, Type } of LAYOUT.slice(stored)) columns[name] = new Type(capacity);
    return new Snapshot(count, columns, data.subarray(at, at + capacity * DIGEST_BYTES), new KeywordLists(keywords));
  }

  /** Reads what `encode` gave, in either version. The snapshot keeps `data`. */
  static decode(data: Buffer, count: number, keywords: readonly string[]): Snapshot {
    return Snapshot.over(data, count, count, keywords);
  }

  /** The columns one after another. That of the keywords holds indexes into `keywords`. */
  encode(): { data: Buffer; keywords: string[] } {
    const { data, copy } = this.copyWithout([], this.count);
    return { data, keywords: copy.keywordLists.lists };
  }

  digest(row: number): string {
    return this.digests.toString('hex', row * DIGEST_BYTES, (row + 1) * DIGEST_BYTES);
  }

  keywords(row: number): string {
    return this.keywordLists.lists[this.columns.keywords[row]];
  }

  at(row: number): Message {
    const { columns } = this;
    return {
      id: columns.id[row],
      originalId: columns.originalId[row],
      digest: this.digest(row),
      copy: columns.copy[row],
      number: columns.number[row],
      ino: columns.ino[row],
      bytes: columns.bytes[row],
      mtimeMs: columns.mtimeMs[row],
      ctimeMs: columns.ctimeMs[row],
      links: columns.links[row],
      size: columns.size[row],
      firstBytes: columns.firstBytes[row],
      firstSize: columns.firstSize[row],
      firstNotes: columns.firstNotes[row],
      dashes: columns.dashes[row],
      arrived: columns.arrived[row],
      date: columns.date[row],
      origin: ORIGINS[columns.origin[row]],
      flags: columns.flags[row],
      pending: columns.pending[row],
      own: columns.own[row],
      keywords: this.keywords(row),
      modseq: columns.modseq[row],
    };
  }

  *[Symbol.iterator](): Generator<Message> {
    for (let row = 0; row < this.count; row++) yield this.at(row);
  }

  /** The first row whose id is this one or higher. */
  rowFrom(id: number): number {
    return firstAtLeast(this.columns.id, id, this.count);
  }

  /** -1 if there is no such message. */
  rowOf(id: number): number {
    const row = this.rowFrom(id);
    return row < this.count && this.columns.id[row] === id ? row : -1;
  }

  get(id: number): Message | undefined {
    const row = this.rowOf(id);
    return row === -1 ? undefined : this.at(row);
  }

  withDigest(digest: string): Message | undefined {
    const at = this.digests.indexOf(digest, 0, 'hex');
    return at % DIGEST_BYTES === 0 && at < this.count * DIGEST_BYTES ? this.at(at / DIGEST_BYTES) : undefined;
  }

  column(name: ColumnName): Column {
    return this.columns[name].subarray(0, this.count);
  }

  /** The rows whose value in a column passes a test. */
  rowsWhere(name: ColumnName, test: (value: number) => boolean): number[] {
    const column = this.columns[name];
    const rows: number[] = [];
    for (let row = 0; row < this.count; row++) if (test(column[row])) rows.push(row);
    return rows;
  }

  highestNumber(): number {
    const { number } = this.columns;
    let highest = 0;
    for (let row = 0; row < this.count; row++) if (number[row] > highest) highest = number[row];
    return highest;
  }

  first(count: number): Snapshot {
    return count === this.count ? this : new Snapshot(count, this.columns, this.digests, this.keywordLists);
  }

  /**
   * The next snapshot. Each of `put` replaces the message with its id, or has an id above all others. New messages go
   * into the spare room at the end, so call it only on the latest snapshot.
   */
  with(put: readonly Message[], dropped: readonly number[] = []): Snapshot {
    const gaps = Uint32Array.from(dropped.map((id) => this.rowOf(id)).filter((row) => row !== -1)).sort();
    const added = put.filter(({ id }) => this.rowOf(id) === -1).sort((a, b) => a.id - b.id);
    const count = this.count - gaps.length + added.length;
    const hasStaleKeywords = this.keywordLists.lists.length > count + SPARE_KEYWORD_LISTS;
    const fits = gaps.length === 0 && count <= this.columns.id.length && !hasStaleKeywords;
    const base = fits ? this : this.copyWithout(gaps, count + (count >> 5) + 8).copy;
    const columns = { ...base.columns };
    const cell = (message: Message, name: ColumnName): number => {
      if (name === 'origin') return ORIGINS.indexOf(message.origin);
      return name === 'keywords' ? base.keywordLists.indexOf(message.keywords) : message[name];
    };

    for (const message of added.length < put.length ? put : []) {
      const row = base.rowOf(message.id);
      for (const { name } of row === -1 ? [] : LAYOUT) {
        if (columns[name][row] === cell(message, name)) continue;
        if (columns[name] === this.columns[name]) columns[name] = columns[name].slice();
        columns[name][row] = cell(message, name);
      }
    }
    for (const { name } of LAYOUT) {
      const column = columns[name];
      for (let index = 0; index < added.length; index++) column[base.count + index] = cell(added[index], name);
    }
    base.digests.write(added.map(({ digest }) => digest).join(''), base.count * DIGEST_BYTES, 'hex');
    return new Snapshot(count, columns, base.digests, base.keywordLists);
  }

  /** `gaps` are the rows to leave out, in ascending order. */
  private copyWithout(gaps: Iterable<number>, capacity: number): { data: Buffer; copy: Snapshot } {
    const data = Buffer.allocUnsafeSlow(capacity * ROW_BYTES);
    const { columns, digests, keywordLists } = Snapshot.over(data, capacity, 0);
    let count = 0;
    let start = 0;
    for (const end of [...gaps, this.count]) {
      if (end > start) {
        for (const { name } of LAYOUT) columns[name].set(this.columns[name].subarray(start, end), count);
        this.digests.copy(digests, count * DIGEST_BYTES, start * DIGEST_BYTES, end * DIGEST_BYTES);
        count += end - start;
      }
      start = end + 1;
    }
    const { lists } = this.keywordLists;
    for (let row = 0; lists.length > 1 && row < count; row++) {
      if (columns.keywords[row] !== 0) columns.keywords[row] = keywordLists.indexOf(lists[columns.keywords[row]]);
    }
    return { data, copy: new Snapshot(count, columns, digests, keywordLists) };
  }
}
