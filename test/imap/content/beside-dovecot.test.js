import { expect, onTestFinished } from 'vitest';
import { loadCorpus } from '../../support/corpus.js';
import { DOVECOT_IMAP_NEEDS, startDovecotImap } from '../../support/dovecot-imap.js';
import { testWith } from '../../support/programs.js';
import { SECRET, start } from '../server.js';
import { compareFetch, compareParts, compareSearches, SEARCHES, WHOLE_MESSAGE_ITEMS } from './comparison.js';
import { mailboxOverImap } from './mailboxes.js';
import { ODD_MESSAGES } from './samples.js';

const test = testWith(...DOVECOT_IMAP_NEEDS);
const ITEMS = ['ENVELOPE', 'BODY', 'BODYSTRUCTURE', ...WHOLE_MESSAGE_ITEMS];
const AGREEMENT = 0.995;

async function sideBySide(messages) {
  const dovecot = await startDovecotImap();
  onTestFinished(dovecot.stop);
  dovecot.deliver('ann', messages);
  const theirs = await mailboxOverImap({ port: dovecot.port, user: 'ann', password: dovecot.password });
  onTestFinished(theirs.close);
  const { port } = await start(messages);
  const ours = await mailboxOverImap({ port, user: 'reader', password: SECRET });
  onTestFinished(ours.close);
  return { ours, theirs, numbers: messages.map((_, index) => index + 1) };
}

const messagesIn = (differences) => new Set(differences.map(({ number }) => number)).size;

test('FETCH and SEARCH agree with Dovecot on 99.5 % of the corpus', { timeout: 600_000 }, async () => {
  const { ours, theirs, numbers } = await sideBySide(loadCorpus());
  const allowed = numbers.length * (1 - AGREEMENT);

  const fetched = [
    ...(await compareFetch(ours, theirs, numbers, ITEMS)),
    ...(await compareParts(ours, theirs, numbers)),
  ];
  expect(messagesIn(fetched)).toBeLessThan(allowed);
  expect(fetched.filter(({ question }) => WHOLE_MESSAGE_ITEMS.includes(question))).toEqual([]);

  const { differences, hits } = await compareSearches(ours, theirs, SEARCHES);
  expect(hits.filter((count) => count > 0).length).toBeGreaterThan(SEARCHES.length * 0.9);
  for (const question of SEARCHES.map((search) => search.join(' '))) {
    expect(messagesIn(differences.filter((each) => each.question === question)), question).toBeLessThan(allowed);
  }
  // We find more than Dovecot does, in text without a character set and in broken mail, but hardly ever less.
  const missed = differences.filter(({ question, theirs }) => theirs && !question.startsWith('SENT'));
  expect(messagesIn(missed)).toBeLessThan(5);
});

test('odd and broken messages are described and cut as Dovecot does it', async () => {
  const names = Object.keys(ODD_MESSAGES);
  const { ours, theirs, numbers } = await sideBySide(names.map((name) => Buffer.from(ODD_MESSAGES[name], 'latin1')));
  const fetched = [
    ...(await compareFetch(ours, theirs, numbers, ITEMS)),
    ...(await compareParts(ours, theirs, numbers)),
  ];
  expect(
    fetched.map(({ number, ...difference }) => JSON.stringify({ name: names[number - 1], ...difference })),
  ).toEqual([]);
});
