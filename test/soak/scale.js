// The files here run twice: briefly in `npm test`, and in full in `npm run soak`.

export const isFull = process.env.SOAK === 'full';
export const scale = (quick, full) => (isFull ? full : quick);
export const SEED = Number(process.env.SOAK_SEED ?? 1939);
/** The timeout of a test that grows with the scale. */
export const LONG = scale(180_000, 1_800_000);

/** Prints figures in the full run. */
export function report(title, rows, columns) {
  if (!isFull) return;
  console.log(`\n${title} (seed ${SEED})`);
  console.table(rows, columns);
}

/** Options for `fc.assert`. */
export const runs = (quick, full) => ({ seed: SEED, numRuns: scale(quick, full) });
