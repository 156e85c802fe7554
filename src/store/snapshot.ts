// A folder's messages at one moment, in the order of their ids. They are held in columns, in memory as on disk, since
// an object for each would take three times the room, and most of a login's time to load.
import { firstAtLeast } from '../mh/number-set.ts';
import { type Message, ORIGINS } from './message.ts';

const DOUBLES = 'number ino bytes mtimeMs ctimeMs size firstBytes firstSize arrived date modseq' as const;
const WORDS = 'id originalId copy links firstNotes origin flags keywords' as const;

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

/** Each combination of keywords that this process has met. The column holds an index into it. */
const keywordSets = [''];
const keywordIndexes = new Map([['', 0]]);

function indexOfKeywords(keywords: string): number {
  if (!keywordIndexes.has(keywords)) keywordIndexes.set(keywords, keywordSets.push(keywords) - 1);
  return keywordIndexes.get(keywords) ?? 0;
}

function cell(message: Message, name: ColumnName): number {
  if (name === 'origin') return ORIGINS.indexOf(message.origin);
  return name === 'keywords' ? indexOfKeywords(message.keywords) : message[name];
}

/** It never changes. Later snapshots share its memory where they can, so a column may be longer than `count`. */
export class Snapshot {
  static readonly EMPTY: Snapshot = Snapshot.over(Buffer.alloc(0), 0, 0);
  readonly count: number;
  readonly columns: Readonly<Columns>;
  readonly digests: Buffer;

  private constructor(count: number, columns: Columns, digests: Buffer) {
    this.count = count;
    this.columns = columns;
    this.digests = digests;
  }

  /** Lays columns with room for `capacity` messages over `data`, which starts at a multiple of 8. */
  private static over(data: Buffer, capacity: number, count: number): Snapshot {
    const columns = {} as Columns;
    let at = 0;
    for (const { name, Type } of LAYOUT) {
      columns[name] = new Type(data.buffer as ArrayBuffer, data.byteOffset + at, capacity);
      at += columns[name].byteLength;
    }
    return new Snapshot(count, columns, data.subarray(at, at + capacity * DIGEST_BYTES));
  }

  /** Reads what `encode` gave. The snapshot keeps `data`. */
  static decode(data: Buffer, count: number, keywords: readonly string[]): Snapshot {
    const snapshot = Snapshot.over(data, count, count);
    const indexes = keywords.map(indexOfKeywords);
    const column = snapshot.columns.keywords;
    if (keywords.length > 1) for (let row = 0; row < count; row++) column[row] = indexes[column[row]];
    return snapshot;
  }

  /** The columns one after another. That of the keywords holds indexes into `keywords`. */
  encode(): { data: Buffer; keywords: string[] } {
    const { data, copy } = this.copyWithout([], this.count);
    const used = new Map([[0, 0]]);
    const column = copy.columns.keywords;
    for (let row = 0; row < this.count; row++) {
      if (column[row] === 0) continue;
      if (!used.has(column[row])) used.set(column[row], used.size);
      column[row] = used.get(column[row]) ?? 0;
    }
    return { data, keywords: Array.from(used.keys(), (index) => keywordSets[index]) };
  }

  digest(row: number): string {
    return this.digests.toString('hex', row * DIGEST_BYTES, (row + 1) * DIGEST_BYTES);
  }

  keywords(row: number): string {
    return keywordSets[this.columns.keywords[row]];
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
      arrived: columns.arrived[row],
      date: columns.date[row],
      origin: ORIGINS[columns.origin[row]],
      flags: columns.flags[row],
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

  highestNumber(): number {
    const { number } = this.columns;
    let highest = 0;
    for (let row = 0; row < this.count; row++) if (number[row] > highest) highest = number[row];
    return highest;
  }

  first(count: number): Snapshot {
    return count === this.count ? this : new Snapshot(count, this.columns, this.digests);
  }

  /**
   * The next snapshot. Each of `put` replaces the message with its id, or has an id above all others. New messages go
   * into the spare room at the end, so call it only on the latest snapshot.
   */
  with(put: readonly Message[], dropped: readonly number[] = []): Snapshot {
    const gaps = Uint32Array.from(dropped.map((id) => this.rowOf(id)).filter((row) => row !== -1)).sort();
    const added = put.filter(({ id }) => this.rowOf(id) === -1).sort((a, b) => a.id - b.id);
    const count = this.count - gaps.length + added.length;
    const fits = gaps.length === 0 && count <= this.columns.id.length;
    const base = fits ? this : this.copyWithout(gaps, count + (count >> 5) + 8).copy;
    const columns = { ...base.columns };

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
    return new Snapshot(count, columns, base.digests);
  }

  /** `gaps` are the rows to leave out, in ascending order. */
  private copyWithout(gaps: Iterable<number>, capacity: number): { data: Buffer; copy: Snapshot } {
    const data = Buffer.allocUnsafeSlow(capacity * ROW_BYTES);
    const { columns, digests } = Snapshot.over(data, capacity, 0);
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
    return { data, copy: new Snapshot(count, columns, digests) };
  }
}
