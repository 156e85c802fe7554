// Dates as their header wrote them, in the sender's zone.
import { findWritten } from '../../message/date.ts';

export interface MailDate {
  /** Its UTC fields are the sender's wall clock. */
  wall: Date;
  /** Minutes east of Greenwich. */
  zone: number;
  hasZone: boolean;
  hasWeekday: boolean;
  /** The zone has a name such as EDT. */
  isDaylightTime?: boolean;
}

export const MONTHS: readonly string[] =
  'January February March April May June July August September October November December'.split(' ');
export const WEEKDAYS: readonly string[] = 'Sunday Monday Tuesday Wednesday Thursday Friday Saturday'.split(' ');

/** A date without a zone is taken as local. */
export function parseMailDate(text: string): MailDate | undefined {
  const { day, seconds = 0, zoneMinutes } = findWritten(text) ?? {};
  if (!day) return undefined;
  const wall = new Date(Date.UTC(day.year, day.month, day.day, 0, 0, seconds));
  const hasWeekday = /^(sun|mon|tue|wed|thu|fri|sat)/i.test(text);
  const isDaylightTime = /:\d\d\s+[ecmp]dt\b/i.test(text);
  const zone = zoneMinutes ?? -wall.getTimezoneOffset();
  return { wall, zone, hasZone: zoneMinutes !== undefined, hasWeekday, isDaylightTime };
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
