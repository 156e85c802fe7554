// For `npm run test:systemd`. booted.js is not named *.test.js, which keeps it out of `npm test`.
import { defineConfig } from 'vitest/config';

export default defineConfig({
  test: { include: ['test/systemd/booted.js'], testTimeout: 600_000, hookTimeout: 600_000 },
});
