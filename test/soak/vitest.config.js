// npm run soak: the tests of this directory at full size, one file at a time.
import path from 'node:path';
import { defineConfig } from 'vitest/config';

export default defineConfig({
  test: {
    root: path.join(import.meta.dirname, '../..'),
    include: ['test/soak/*.test.js'],
    // CI makes a missing program a failure, and not a skipped test.
    env: { SOAK: 'full', CI: 'true' },
    testTimeout: 120_000,
    hookTimeout: 120_000,
    fileParallelism: false,
    disableConsoleIntercept: true,
  },
});
