// `node scripts/upgrade-fixtures.js [NAME]` makes test/upgrade/fixtures again, with programs built from history.
// NAME, such as 7331d94/imap, picks some. Do it when a scenario changes, and never to make a failing test pass.
import path from 'node:path';
import { startVitest } from 'vitest/node';

await startVitest('test', [], {
  root: path.join(import.meta.dirname, '..'),
  include: ['test/upgrade/make-fixtures.js'],
  testNamePattern: process.argv[2],
  watch: false,
});
