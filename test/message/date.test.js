import { afterAll, beforeAll, expect, test, vi } from 'vitest';
import { parseDateArgument, parseDateField } from '../../src/message/date.ts';

beforeAll(() => void vi.stubEnv('TZ', 'Europe/Berlin'));
afterAll(() => void vi.unstubAllEnvs());

const utc = (time) => (time === undefined ? undefined : new Date(time).toISOString().slice(0, 19));

test.each([
  ['Fri, 5 Jan 2024 10:00:30 +0130', '2024-01-05T08:30:30'],
  ['Fri,05 Jan 2024 10:00:30 -0000 (GMT 12:00)', '2024-01-05T10:00:30'],
  ['5 jan 24 10:00 EDT', '2024-01-05T14:00:00'],
  ['31 Mar 83 0123 PST', '1983-03-31T09:23:00'],
  ['5 Jan 0102 1:2:3 +-0500', '2002-01-05T06:02:03'],
  ['05-Jan-2024 10:00:00 -08:00', '2024-01-05T18:00:00'],
  ['Fri Jan  5 10:00:00 2024', '2024-01-05T10:00:00'],
  ['Fri Jan  5 10:00:00 EST 2024', '2024-01-05T15:00:00'],
  ['Friday, January 05, 2024 12:30 AM', '2024-01-05T00:30:00'],
  ['1/5/24 3:00:00 PM', '2024-01-05T15:00:00'],
  ['2024-01-05T10:00:00.5+01:00', '2024-01-05T09:00:00'],
  ['5 Jan 2024 10:00 XYZ', '2024-01-05T10:00:00'],
  ['30 Feb 2024 10:00 +0000', undefined],
  ['25/13/2024', undefined],
  ['5 Foo 2024', undefined],
  ['10:00', undefined],
  ['', undefined],
])('the field %j', (value, expected) => {
  expect(utc(parseDateField(value))).toBe(expected);
});

test.each([
  ['today', '2024-07-10T12:30:15'],
  ['Yesterday', '2024-07-09T12:30:15'],
  ['tomorrow', '2024-07-11T12:30:15'],
  ['wednesday', '2024-07-10T12:30:15'],
  ['thursday', '2024-07-04T12:30:15'],
  ['-10', '2024-06-30T12:30:15'],
  ['9:00', '2024-07-10T07:00:00'],
  ['9:00 GMT', '2024-07-10T09:00:00'],
  ['5 Jan 2024', '2024-01-05T13:30:15'],
  ['5 Jan 2024 10:00', '2024-01-05T09:00:00'],
  ['Jan 5, 2024', '2024-01-04T23:00:00'],
  ['2024-01-05', '2024-01-04T23:00:00'],
  ['5 Jan', undefined],
  ['5 Jan 10:00', undefined],
  ['5 Jan 2024 25:61', undefined],
  ['5 Jan 2024 soon', undefined],
  ['-1x', undefined],
  ['10:00 yesterday', undefined],
])('the argument %j, on a Wednesday afternoon in Berlin', (text, expected) => {
  expect(utc(parseDateArgument(text, new Date('2024-07-10T12:30:15.5Z')))).toBe(expected);
});
