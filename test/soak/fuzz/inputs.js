// What the targets share in handling an input.

/** Copies of its parts, cut at places that depend on the input alone. */
export function* inChunks(input) {
  for (let start = 0; start < input.length; ) {
    const end = start + 1 + ((input[start] + input.length) % 23);
    yield Buffer.from(input.subarray(start, end));
    start = end;
  }
}

/** Undefined where the parser refuses its input in the proper way, which is by an error of exactly this class. */
export function unless(Refusal, parse) {
  try {
    return parse();
  } catch (error) {
    if (error.constructor !== Refusal || error.code !== undefined) throw error;
    return undefined;
  }
}
