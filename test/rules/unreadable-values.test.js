// A value that cannot be compared never selects a message for removal.
import { expect, test } from 'vitest';
import { Home } from '../support/home.js';

/** Runs one Expire line over messages with these values in a field, and gives the values that are left. */
async function expire(query, field, values) {
  const home = new Home();
  home.fill(
    'inbox',
    values.map((value) => `${field}: ${value}\nSubject: a\n\n`),
  );
  home.write('Mail/.rules', `Index Message822:${field}\nExpire inbox Query "${query}"\n`);
  await home.mhctl(['rules']);
  return { left: home.messages('inbox').map((text) => /: (.*)/.exec(text)[1]) };
}

test('what is no number is neither above nor below one', async () => {
  const { left } = await expire('!(Message822:X-Spam-Score<5)', 'X-Spam-Score', ['7.5', '2', 'not checked']);
  expect(left).toEqual(['2', 'not checked']);
});

test.each(['<2020', "<'2020-01-01'", '>2020-01-01'])('a date is not put in order by its text: %s', async (test) => {
  const dates = ['1 Jan 2026 10:00 +0000', 'Thu, 1 Jan 2015 10:00 +0000', 'Thu Jan  1 10:00:00 2015'];
  const { left } = await expire(`Message822:Delivery-Date${test}`, 'Delivery-Date', dates);
  expect(left).toEqual(dates);
});

test('text that sorts as it is written still does', async () => {
  const { left } = await expire('Message822:X-Day<2020-01-01', 'X-Day', ['2019-12-31', '2020-06-01']);
  expect(left).toEqual(['2020-06-01']);
});

test.each([
  ['Message822:Lines>100k', '"100k" is no number'],
  ['Message822:Lines>2,5', '"2,5" is no number'],
  ['Message822:Lines!=‘30’', 'curly quotes'],
  ['!(Message822:Lines=“30”)', 'curly quotes'],
])('%s removes nothing, is reported, and stops no other rule', async (query, warning) => {
  const home = new Home();
  home.fill('inbox', ['Lines: 30\nSubject: a\n\n', 'Subject: b\n\n']);
  home.write('Mail/.rules', `Expire inbox Query "${query}"\nExpire inbox Query "Message822:Subject=b"\n`);
  await home.mhctl(['rules']);
  expect(home.numbers('inbox')).toEqual([1]);
  const { stdout, stderr } = await home.mhctl(['rules', '--dry-run']);
  expect(stdout + stderr).toContain(warning);
});
