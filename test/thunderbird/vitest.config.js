// For `npm run test:thunderbird` and `npm run picture`. No file is named *.test.js, which keeps them out of `npm test`.
import { defineConfig } from 'vitest/config';

export default defineConfig(({ mode }) => ({
  test: {
    include: [mode === 'picture' ? 'test/thunderbird/picture.js' : 'test/thunderbird/{imap,pop3,set-up}.js'],
    fileParallelism: false,
    testTimeout: 480_000,
    hookTimeout: 60_000,
  },
}));
