// Dates for pick: those of RFC 5322 and the near misses that mail holds, and what people type after -before and -after.

const MONTHS = 'january february march april may june july august september october november december'.split(' ');
const WEEKDAYS = 'sunday monday tuesday wednesday thursday friday saturday'.split(' ');
const DAY_MS = 24 * 3600_000;
const MAX_DATE_CHARACTERS = 200;
const MAX_FIELD_CHARACTERS = 2000;
/** Where a date may start: at the beginning, or at a word that is a number or a month. */
const DATE_START = /^|(?<=[\s,;(])(?=\d|jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)/gi;

// RFC 5322 §4.3: these names have a meaning, and any other says nothing about the zone.
const ZONE_HOURS = new Map(
  Object.entries({
    ut: 0,
    utc: 0,
    gmt: 0,
    z: 0,
    edt: -4,
    est: -5,
    cdt: -5,
    cst: -6,
    mdt: -6,
    mst: -7,
    pdt: -7,
    pst: -8,
  }),
);

interface Day {
  year: number;
  /** From 0. */
  month: number;
  day: number;
}

interface Written {
  day?: Day;
  /** The day is written as RFC 5322 has it: `5 Jan 2024`. */
  dayFirst: boolean;
  /** Since midnight. */
  seconds?: number;
  /** East of Greenwich. */
  zoneMinutes?: number;
  /** Some of the text was not understood, or looks like a slip. */
  isDoubtful?: boolean;
}

const monthOf = (word: string): number => (word.length < 3 ? -1 : MONTHS.findIndex((name) => name.startsWith(word)));

function fullYear(digits: string): number {
  const year = Number(digits);
  if (year >= 1000) return year;
  return year + (year < 70 ? 2000 : 1900);
}

function parseWritten(text: string): Written | undefined {
  let rest = text.slice(0, MAX_DATE_CHARACTERS).toLowerCase();
  const take = (pattern: RegExp): string[] | undefined => {
    const match = pattern.exec(rest);
    if (match) rest = `${rest.slice(0, match.index)} ${rest.slice(match.index + match[0].length)}`;
    return match?.slice(1);
  };
  take(/\(.*/s);
  take(/\b(?:sun|mon|tue|wed|thu|fri|sat)[a-z]*[\s,.]/);

  const written: Written = { dayFirst: false };
  const setDay = (year: string, month: number, day: string): void => {
    written.day = { year: fullYear(year), month, day: Number(day) };
    // Mailers wrote 2002 as 102. A person who types 202 has left out a digit.
    written.isDoubtful = year.length === 3 && !year.startsWith('1');
  };
  const setTime = ([hours, minutes, seconds, half]: (string | undefined)[]): void => {
    const hour = half && Number(hours) <= 12 ? (Number(hours) % 12) + (half === 'p' ? 12 : 0) : Number(hours);
    written.seconds = hour * 3600 + Number(minutes) * 60 + Number(seconds ?? 0);
  };

  const iso = take(/^\s*(\d{4})[-/](\d\d?)[-/](\d\d?)(?:t|\b)/);
  const time = take(/(?<![\d:+-])([01]?\d|2[0-4]):([0-5]?\d)(?::([0-5]?\d|60)(?:\.\d+)?)?(?!\d)(?:\s*([ap])m\b)?/);
  if (time) setTime(time);
  const european = iso ? undefined : take(/^\s*(\d\d?)[\s-]*([a-z]{3,9})[\s,.-]*(\d{2,4})\b/);
  const american =
    iso || european
      ? undefined
      : take(/^\s*([a-z]{3,9})[\s.]*(\d\d?)[\s,]+(?:([a-z]{1,5}|[+-]\d{4})\s+)?(\d{4}|\d\d)\b/);
  const numeric = iso || european || american ? undefined : take(/^\s*(\d\d?)\/(\d\d?)\/(\d{4}|\d\d)\b/);
  if (iso) setDay(iso[0], Number(iso[1]) - 1, iso[2]);
  if (european) setDay(european[2], monthOf(european[1]), european[0]);
  if (american) setDay(american[3], monthOf(american[0]), american[1]);
  if (numeric) setDay(numeric[2], Number(numeric[0]) - 1, numeric[1]);
  written.dayFirst = european !== undefined;
  // RFC 733 wrote the time without a colon.
  const compactTime = time || !written.day ? undefined : take(/^\s*([01]\d|2[0-3])([0-5]\d)([0-5]\d)?\b/);
  if (compactTime) setTime(compactTime);

  rest = american?.[2] ?? rest;
  const offset = take(/^[\s+]*([+-])(\d\d?):?(\d\d)\b/);
  const zoneName = offset ? undefined : take(/^\s*([a-z]+)/)?.[0];
  const hours = ZONE_HOURS.get(zoneName ?? '');
  if (offset) written.zoneMinutes = Number(`${offset[0]}1`) * (Number(offset[1]) * 60 + Number(offset[2]));
  else if (hours !== undefined) written.zoneMinutes = hours * 60;

  written.isDoubtful ||= rest.trim() !== '' || (zoneName !== undefined && hours === undefined);

  const { day } = written;
  if (!day) return time && written;
  const exists =
    day.month >= 0 && day.month < 12 && new Date(Date.UTC(day.year, day.month, day.day)).getUTCDate() === day.day;
  return exists ? written : undefined;
}

function toTime({ year, month, day }: Day, seconds: number, zoneMinutes: number | undefined): number {
  if (zoneMinutes === undefined) return new Date(year, month, day, 0, 0, seconds).getTime();
  return Date.UTC(year, month, day, 0, -zoneMinutes, seconds);
}

/** The date in a field, which may follow other text: the route in Received, a foreign weekday, a comment. */
export function findWritten(value: string): Written | undefined {
  const field = value.slice(-MAX_FIELD_CHARACTERS);
  const plain = field.replace(/\((?:[^()]|\([^()]*\))*\)/g, ' ');
  // RFC 5322 §3.6.7: in Received the date follows a semicolon.
  for (const text of [plain.slice(plain.lastIndexOf(';') + 1), plain, field]) {
    for (const { index } of text.matchAll(DATE_START)) {
      const written = parseWritten(text.slice(index));
      if (written?.day) return written;
    }
  }
  return undefined;
}

/** The time in a date field, in milliseconds. Without a zone it is taken as UTC. */
export function parseDateField(value: string): number | undefined {
  const written = findWritten(value);
  return written?.day && toTime(written.day, written.seconds ?? 0, written.zoneMinutes ?? 0);
}

/** The time that a person means by a date, a time of day, a weekday, `yesterday` or `-7`. */
export function parseDateArgument(text: string, now: Date = new Date()): number | undefined {
  const days = daysFromToday(text.trim().toLowerCase(), now);
  if (days !== undefined) return Math.floor(now.getTime() / 1000) * 1000 + days * DAY_MS;
  const written = parseWritten(text);
  // A guess could select the wrong messages for removal.
  if (!written || written.isDoubtful) return undefined;
  const today: Day = { year: now.getFullYear(), month: now.getMonth(), day: now.getDate() };
  // nmh completes this one form with the present time of day, and starts the others at midnight.
  const usualTime = written.dayFirst ? now.getHours() * 3600 + now.getMinutes() * 60 + now.getSeconds() : 0;
  return toTime(written.day ?? today, written.seconds ?? usualTime, written.zoneMinutes);
}

function daysFromToday(word: string, now: Date): number | undefined {
  const near = ['yesterday', 'today', 'tomorrow'].indexOf(word);
  if (near !== -1) return near - 1;
  if (WEEKDAYS.includes(word)) return -((now.getDay() - WEEKDAYS.indexOf(word) + 7) % 7);
  return /^-\d{1,6}$/.test(word) ? Number(word) : undefined;
}
