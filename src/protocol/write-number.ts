const ZERO = 48;

/** Writes a whole number's digits without making a string, and gives the offset after them. */
export function writeNumber(target: Buffer, offset: number, number: number): number {
  let end = offset + 1;
  for (let power = 10; power <= number; power *= 10) end++;
  for (let at = end, rest = number; at > offset; ) {
    const tens = Math.floor(rest / 10);
    target[--at] = ZERO + rest - 10 * tens;
    rest = tens;
  }
  return end;
}
