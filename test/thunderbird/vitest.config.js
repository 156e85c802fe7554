// For `npm run test:thunderbird`. session.js is not named *.test.js, which keeps it out of `npm test`.
import { defineConfig } from 'vitest/config';

export default defineConfig({
  test: { include: ['test/thunderbird/session.js'], testTimeout: 240_000, hookTimeout: 60_000 },
});
