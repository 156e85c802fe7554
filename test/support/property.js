import fc from 'fast-check';

/** Checks a property on the same cases in every run. The arguments are those of `fc.property`. */
export const forAll = (...args) => fc.assert(fc.property(...args), { seed: 1939, numRuns: 500 });
