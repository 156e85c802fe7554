import { expect, test } from 'vitest';
import { words } from '../support/beside-nmh.js';
import { loadCorpus } from '../support/corpus.js';
import { Home } from '../support/home.js';
import { testWith } from '../support/programs.js';

const numbers = (text) => text.split('\n').map(Number).filter(Boolean);
const picked = async (home, line) => numbers((await home.mhctl(['pick', ...words(line)])).stdout);

function homeWith(field, ...values) {
  const home = new Home();
  home.fill(
    'inbox',
    values.map((value) => `${field}: ${value}\nSubject: dated\n\n`),
  );
  return home;
}

test('text before a date is skipped', async () => {
  const home = homeWith(
    'Received',
    'from a.example.org (12 May 1999) by b.example.org;\n\tSat, 19 Dec 2026 10:00:00 +0100 (CET; winter)',
    'by b.example.org id 1-2002 Sat, 19 Dec 2026 09:00:00 GMT',
    'Sa, 19 Dec 2026 09:00:00 +0000',
    '(sent (late)) 19 Dec 2026 (morning) 04:00:00 -0500',
    '2026/12/19 Sat 03:00:00 CST',
  );
  const line = "-datefield received -after '19 Dec 2026 08:59 GMT' -and -before '19 Dec 2026 09:01 GMT'";
  expect(await picked(home, line)).toEqual([1, 2, 3, 4, 5]);
  expect(await picked(home, "-datefield received -before '1 Jan 2001 00:00'")).toEqual([]);
});

test('a date that cannot be read is no match, with or without -not, unless the rest of the search decides', async () => {
  const home = homeWith('Date', '1 Jan 2020 00:00 +0000', 'soon', '', '30 Feb 2020 00:00 +0000');
  expect(await picked(home, '-before today')).toEqual([1]);
  expect(await picked(home, '-after today')).toEqual([]);
  expect(await picked(home, '-not -after today')).toEqual([1]);
  expect(await picked(home, '-not -lbrace -after today -or -subject other -rbrace')).toEqual([1]);
  expect(await picked(home, '-not -lbrace -after today -and -subject other -rbrace')).toEqual([1, 2, 3, 4]);
  expect(await picked(home, '-after today -or -subject dated')).toEqual([1, 2, 3, 4]);
  expect((await home.mhctl(['pick', '2', '-before', 'today'])).stderr).toContain('its date field is no date');
});

/** The messages of the corpus whose date nmh reads wrongly by years, and says nothing. */
const MISREAD_BY_NMH = {
  // 2002/09/14 is taken for 02/09/14.
  date: [4452, 4454],
  // Digits before the date are taken for a zone, or for a date.
  received: [4467, 4927, 4929, 4947],
  'delivery-date': [],
};

testWith('nmh')('on the corpus it picks what nmh picks, among the messages whose date nmh can read', async () => {
  const home = new Home();
  home.fill('inbox', loadCorpus());
  for (const [field, misread] of Object.entries(MISREAD_BY_NMH)) {
    for (const search of [
      "-before '1 Jan 2001 00:00 +0000'",
      "-before '26 Aug 2002 15:20 +0100'",
      "-after '2 Aug 2002 03:00 -0700'",
    ]) {
      const args = ['pick', '-datefield', field, ...words(search)];
      const [theirs, ours] = await Promise.all([home.nmh(args), home.mhctl(args)]);
      const unread = [...theirs.stderr.matchAll(/in message (\d+), matching/g)].map((match) => Number(match[1]));
      const comparable = ({ stdout }) => numbers(stdout).filter((n) => !unread.includes(n) && !misread.includes(n));
      expect(unread.length).toBeLessThan(50);
      expect(comparable(theirs).length + unread.length).toBeGreaterThan(0);
      expect(comparable(ours), args.join(' ')).toEqual(comparable(theirs));
      expect(ours.stderr).not.toContain('is no date');
    }
  }
});

test('a year that lacks a digit is no date', async () => {
  const result = await homeWith('Date', '1 Jan 2020 00:00 +0000').mhctl(['pick', '-before', '1 Jan 201']);
  expect(result).toMatchObject({ status: 1, stdout: '0\n', stderr: expect.stringContaining('that is no date') });
});
