type Range = readonly [first: number, last: number];

/** The index of the first of the ascending `values` that is `wanted` or higher, or else `length`. */
export function firstAtLeast(values: ArrayLike<number>, wanted: number, length: number = values.length): number {
  let low = 0;
  for (let high = length; low < high; ) {
    const middle = (low + high) >>> 1;
    if (values[middle] < wanted) low = middle + 1;
    else high = middle;
  }
  return low;
}

/** A long sequence is read several times for each change to its folder, so the last one is kept with its text. */
let lastLong: { text: string; set: NumberSet } | undefined;
const LONG_TEXT = 200;

/** An immutable set of message numbers. It is kept as ranges, so `1-999999999` costs no more than `1`. */
export class NumberSet {
  static readonly EMPTY: NumberSet = new NumberSet([]);
  static readonly ALL: NumberSet = new NumberSet([[1, Number.MAX_SAFE_INTEGER]]);

  /** Ascending, with a gap between neighbours. */
  private readonly ranges: readonly Range[];
  #text: string | undefined;

  private constructor(ranges: readonly Range[]) {
    this.ranges = ranges;
  }

  static of(numbers: Iterable<number>): NumberSet {
    const ranges: [number, number][] = [];
    let latest: [number, number] | undefined;
    for (const number of new Float64Array(Array.isArray(numbers) ? numbers : [...numbers]).sort()) {
      if (latest && number <= latest[1] + 1) {
        latest[1] = number;
      } else {
        latest = [number, number];
        ranges.push(latest);
      }
    }
    return new NumberSet(ranges);
  }

  /** Reads `1 3-5`. Undefined for anything else. */
  static parse(text: string): NumberSet | undefined {
    if (text === lastLong?.text) return lastLong.set;
    const ranges: Range[] = [];
    for (const word of text.split(/\s+/)) {
      if (word === '') continue;
      const match = /^(\d{1,15})(?:-(\d{1,15}))?$/.exec(word);
      if (!match) return undefined;
      const range: Range = [Math.max(1, Number(match[1])), Number(match[2] ?? match[1])];
      if (range[0] <= range[1]) ranges.push(range);
    }
    const set = NumberSet.merge(ranges);
    if (text.length > LONG_TEXT) lastLong = { text, set };
    return set;
  }

  private static merge(ranges: Range[]): NumberSet {
    const merged: [number, number][] = [];
    for (const [first, last] of ranges.sort((a, b) => a[0] - b[0])) {
      const previous = merged.at(-1);
      if (previous && first <= previous[1] + 1) previous[1] = Math.max(previous[1], last);
      else merged.push([first, last]);
    }
    return new NumberSet(merged);
  }

  get isEmpty(): boolean {
    return this.ranges.length === 0;
  }

  get first(): number | undefined {
    return this.ranges[0]?.[0];
  }

  get last(): number | undefined {
    return this.ranges.at(-1)?.[1];
  }

  has(number: number): boolean {
    let [low, high] = [0, this.ranges.length];
    while (low < high) {
      const middle = (low + high) >>> 1;
      if (number > this.ranges[middle][1]) low = middle + 1;
      else high = middle;
    }
    return low < this.ranges.length && number >= this.ranges[low][0];
  }

  union(other: NumberSet): NumberSet {
    return other.isEmpty ? this : NumberSet.merge([...this.ranges, ...other.ranges]);
  }

  minus(other: NumberSet): NumberSet {
    if (other.isEmpty || (other.first ?? 0) > (this.last ?? 0)) return this;
    const kept: Range[] = [];
    let next = 0;
    for (let [first, last] of this.ranges) {
      for (; next < other.ranges.length && other.ranges[next][0] <= last; next++) {
        const [holeFirst, holeLast] = other.ranges[next];
        if (holeFirst > first) kept.push([first, holeFirst - 1]);
        first = Math.max(first, holeLast + 1);
        if (holeLast > last) break;
      }
      if (first <= last) kept.push([first, last]);
    }
    return new NumberSet(kept);
  }

  intersect(other: NumberSet): NumberSet {
    return this.minus(this.minus(other));
  }

  /** The numbers that are in one of the two, and not in both. */
  differenceFrom(other: NumberSet): NumberSet {
    return other === this ? NumberSet.EMPTY : this.minus(other).union(other.minus(this));
  }

  toString(): string {
    this.#text ??= this.ranges.map(([first, last]) => (first === last ? first : `${first}-${last}`)).join(' ');
    if (this.#text.length > LONG_TEXT) lastLong = { text: this.#text, set: this };
    return this.#text;
  }
}
