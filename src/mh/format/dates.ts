// Dates as their header wrote them, in the sender's zone.

export interface MailDate {
  /** Its UTC fields are the sender's wall clock. */
  wall: Date;
  /** Minutes east of Greenwich. */
  zone: number;
  hasZone: boolean;
  hasWeekday: boolean;
}

export const MONTHS: readonly string[] =
  'January February March April May June July August September October November December'.split(' ');
export const WEEKDAYS: readonly string[] = 'Sunday Monday Tuesday Wednesday Thursday Friday Saturday'.split(' ');

const MONTH_NUMBERS = new Map(MONTHS.map((name, index) => [name.slice(0, 3).toLowerCase(), index]));
// RFC 5322 §4.3, in hours.
const ZONES = new Map(
  Object.entries({
    ut: 0,
    utc: 0,
    gmt: 0,
    z: 0,
    est: -5,
    edt: -4,
    cst: -6,
    cdt: -5,
    mst: -7,
    mdt: -6,
    pst: -8,
    pdt: -7,
  }),
);

const TIME = String.raw`(?<hour>\d\d?):(?<min>\d\d?)(?::(?<sec>\d\d?))?(?: ?(?<half>[ap])m\b)?`;
const ZONE = String.raw`(?:(?:gmt|utc)?(?<offset>[+-]\d\d?:?\d\d)|(?<name>[a-z]+))`;
const WEEKDAY = '(?:(?<weekday>[a-z]{3,9})[, ]+)?';
const FORMS = [
  String.raw`${WEEKDAY}(?<day>\d\d?)[ -](?<month>[a-z]{3,9})[ ,-]+(?<year>\d{2,4})\b(?:,? ${TIME} ?${ZONE}?)?`,
  String.raw`${WEEKDAY}(?<month>[a-z]{3,9}) (?<day>\d\d?) ${TIME} (?:${ZONE} )?(?<year>\d{4})`,
  String.raw`${WEEKDAY}(?<month>[a-z]{3,9}) (?<day>\d\d?),? (?<year>\d{4})(?:,? ${TIME} ?${ZONE}?)?`,
  String.raw`(?<year>\d{4})[-/](?<month>\d\d)[-/](?<day>\d\d)(?:(?:t| | [a-z]{3} )${TIME} ?${ZONE}?)?`,
].map((form) => new RegExp(`^${form}`));

/** Reads the forms of RFC 5322, ctime(3) and ISO 8601. A date without a zone is taken as local. */
export function parseMailDate(text: string): MailDate | undefined {
  const plain = text.slice(0, 100).toLowerCase().replace(/ {2,}/g, ' ');
  let parts: Partial<Record<string, string>> | undefined;
  for (const form of FORMS) parts ??= form.exec(plain)?.groups;
  if (!parts?.month) return undefined;
  const month = MONTH_NUMBERS.get(parts.month.slice(0, 3)) ?? Number(parts.month) - 1;
  const [day, minute, second] = [Number(parts.day), Number(parts.min ?? 0), Number(parts.sec ?? 0)];
  let [year, hour] = [Number(parts.year), Number(parts.hour ?? 0)];
  if (year < 1000) year += year < 50 ? 2000 : 1900;
  if (parts.half) hour = (hour % 12) + (parts.half === 'p' ? 12 : 0);
  const wall = new Date(Date.UTC(year, month, day, hour, minute, Math.min(second, 59)));
  if (wall.getUTCMonth() !== month || wall.getUTCDate() !== day || minute > 59) return undefined;

  const offset = Number(parts.offset?.replace(':', ''));
  const zone = parts.offset
    ? Math.trunc(offset / 100) * 60 + (offset % 100)
    : (ZONES.get(parts.name ?? '') ?? Number.NaN) * 60;
  const hasZone = !Number.isNaN(zone);
  return { wall, zone: hasZone ? zone : -wall.getTimezoneOffset(), hasZone, hasWeekday: parts.weekday !== undefined };
}

export function inZone(milliseconds: number, zone: number = -new Date(milliseconds).getTimezoneOffset()): MailDate {
  return { wall: new Date(milliseconds + zone * 60_000), zone, hasZone: true, hasWeekday: true };
}

export function instant({ wall, zone }: MailDate): number {
  return wall.getTime() - zone * 60_000;
}

export function zoneText({ zone }: MailDate): string {
  const minutes = Math.abs(zone);
  return (zone < 0 ? '-' : '+') + String(Math.trunc(minutes / 60) * 100 + (minutes % 60)).padStart(4, '0');
}

/** As in a Date field. */
export function dateText(date: MailDate): string {
  const text = date.wall.toUTCString().slice(date.hasWeekday ? 0 : 5, -4);
  return date.hasZone ? `${text} ${zoneText(date)}` : text;
}
