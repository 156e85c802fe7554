import fc from 'fast-check';

/** Sizes for `cutAt`. */
export const cuts = fc.array(fc.integer({ min: 1, max: 12 }), { minLength: 1 });

/** Gives Latin-1 text in chunks whose sizes go round `sizes`. As with a reused buffer, each is spoilt afterwards. */
export function* cutAt(text, sizes) {
  for (let [start, turn] = [0, 0]; start < text.length; turn++) {
    const chunk = Buffer.from(text.slice(start, start + (sizes[turn % sizes.length] ?? text.length)), 'latin1');
    start += chunk.length;
    yield chunk;
    chunk.fill('?');
  }
}
