// The functions of mh-format(5) that a scan listing has use for.
import { type Address, bareAddress, friendlyAddress, properAddress } from './addresses.ts';
import { dateText, instant, inZone, type MailDate, MONTHS, WEEKDAYS, zoneText } from './dates.ts';
import type { Machine, Value } from './machine.ts';
import { type Field, printable } from './output.ts';
import { COLOURS } from './terminal.ts';

export interface FormatFunction {
  /** An expression is optional, and has set the registers by the time `run` is called. */
  takes: 'nothing' | 'literal' | 'component' | 'expression';
  /** `argument` is the literal text or the component's name. */
  run(machine: Machine, argument: string, field?: Field): Value;
  /** As the test of a `%<` it leaves `num` alone, so that the next branch can compare the same number. */
  keepsNum?: true;
  /** The only literals that it takes, in lower case. */
  choices?: readonly string[];
}

type Run = FormatFunction['run'];

const plain = (run: Run): FormatFunction => ({ takes: 'nothing', run });
const literal = (run: Run): FormatFunction => ({ takes: 'literal', run });
const component = (run: Run): FormatFunction => ({ takes: 'component', run });
const expression = (run: Run): FormatFunction => ({ takes: 'expression', run });

const toNumber = (text: string): number => Number.parseInt(text, 10) || 0;
const arithmetic = (apply: (num: number, argument: number) => Value): FormatFunction =>
  literal(({ num }, argument) => apply(num, toNumber(argument)));
const comparison = (definition: FormatFunction): FormatFunction => ({ ...definition, keepsNum: true });

const ofDate = <T extends Value>(unknown: T, read: (date: MailDate) => T): FormatFunction =>
  component((machine, name) => {
    const date = machine.date(name);
    return date ? read(date) : unknown;
  });
const toZone = (zone: number | undefined): FormatFunction =>
  component((machine, name) => {
    const date = machine.date(name);
    if (date) machine.setDate(name, inZone(instant(date), zone));
    return undefined;
  });

/** `orText`: a field that holds no address is given as it is. */
const ofAddress = (read: (address: Address, machine: Machine) => string, orText = false): FormatFunction =>
  component((machine, name) => {
    const [first] = machine.addresses(name);
    if (first) return read(first, machine);
    return orText ? machine.component(name) : '';
  });

const withoutLocalHost = (address: Address, { surroundings }: Machine): Address =>
  address.host.toLowerCase() === surroundings.host.toLowerCase() ? { ...address, host: '' } : address;

const ofOwnAddress = (read: (address: Address, machine: Machine) => string): FormatFunction =>
  component((machine, name) => {
    const own = machine.addresses(name).find(machine.surroundings.isMine);
    return own ? read(own, machine) : '';
  });

const capability = (name: string): FormatFunction => plain(({ surroundings }) => surroundings.terminal(name));
const colour = (capabilityName: string): FormatFunction => ({
  ...literal(({ surroundings }, name) =>
    surroundings.terminal(`${capabilityName} ${COLOURS.indexOf(name.toLowerCase())}`),
  ),
  choices: COLOURS,
});

const ORDINAL_SUFFIXES = ['th', 'st', 'nd', 'rd'];

const shortWeekday = ({ wall }: MailDate): string => WEEKDAYS[wall.getUTCDay()].slice(0, 3);
const seconds = (milliseconds: number): number => Math.floor(milliseconds / 1000);

function scaled(value: number, base: number, suffix: string): string {
  const power = Math.min(4, Math.floor(Math.log(Math.abs(value)) / Math.log(base) + 1e-9));
  if (power < 1) return String(value);
  return `${Math.ceil((value * 10) / base ** power) / 10}${' KMGT'[power]}${suffix}`;
}

export const FUNCTIONS: ReadonlyMap<string, FormatFunction> = new Map(
  Object.entries({
    msg: plain(({ message }) => message.number),
    cur: plain(({ message }) => Number(message.isCurrent)),
    unseen: plain(({ message }) => Number(message.isUnseen)),
    size: plain(({ message }) => message.size()),
    strlen: plain(({ str }) => Buffer.byteLength(str)),
    width: plain(({ surroundings }) => surroundings.width),
    charleft: plain(({ output }) => output.room),
    timenow: plain(() => seconds(Date.now())),
    me: plain(({ surroundings }) => surroundings.user),
    myhost: plain(({ surroundings }) => surroundings.host),
    myname: plain(({ surroundings }) => surroundings.fullName),
    localmbox: plain(({ surroundings }) => surroundings.localMailbox),

    eq: comparison(arithmetic((num, argument) => num === argument)),
    ne: comparison(arithmetic((num, argument) => num !== argument)),
    gt: comparison(arithmetic((num, argument) => num > argument)),
    zero: comparison(expression(({ num }) => num === 0)),
    nonzero: comparison(expression(({ num }) => num !== 0)),
    null: expression(({ str }) => str === ''),
    nonnull: expression(({ str }) => str !== ''),
    match: literal(({ str }, text) => str.toLowerCase().includes(text.toLowerCase())),
    amatch: literal(({ str }, text) => str.toLowerCase().startsWith(text.toLowerCase())),

    plus: arithmetic((num, argument) => argument + num),
    minus: arithmetic((num, argument) => argument - num),
    multiply: arithmetic((num, argument) => num * argument),
    divide: arithmetic((num, argument) => argument && Math.trunc(num / argument)),
    modulo: arithmetic((num, argument) => argument && num % argument),
    num: arithmetic((_num, argument) => argument),
    kilo: expression(({ num }) => scaled(num, 1000, '')),
    kibi: expression(({ num }) => scaled(num, 1024, 'i')),
    ordinal: expression(({ num }) => ORDINAL_SUFFIXES[Math.trunc(num / 10) % 10 === 1 ? 0 : num % 10] ?? 'th'),

    lit: literal((_machine, text) => text),
    getenv: literal(({ surroundings }, name) => surroundings.env[name] ?? ''),
    profile: literal(({ surroundings }, name) => surroundings.profile.get(name.toLowerCase()) ?? ''),
    comp: component((machine, name) => machine.component(name)),
    compval: component((machine, name) => toNumber(machine.component(name))),
    decode: expression(({ str, surroundings }) => (str.includes('=?') ? printable(surroundings.decode(str)) : str)),
    unquote: expression(({ str }) => str.replace(/\\(.)|"/g, '$1')),
    trimr: expression(({ str }) => str.trim()),
    trim: expression((machine) => {
      machine.str = machine.str.trim();
      return undefined;
    }),
    void: expression(() => undefined),

    putstr: expression(({ output, str }) => void output.string(str)),
    putstrf: expression(({ output, str }, _argument, field) => void output.string(str, field)),
    putnum: expression(({ output, num }) => void output.number(num)),
    putnumf: expression(({ output, num }, _argument, field) => void output.number(num, field)),
    putlit: expression(({ output, str }) => void output.literal(str)),
    zputlit: expression(({ output, str }) => {
      output.text += str;
      return undefined;
    }),

    bold: capability('bold'),
    underline: capability('smul'),
    standout: capability('smso'),
    resetterm: capability('sgr0'),
    hascolor: plain(({ surroundings }) => Number(surroundings.terminal('colors')) > 1),
    fgcolor: colour('setaf'),
    bgcolor: colour('setab'),

    sec: ofDate(0, ({ wall }) => wall.getUTCSeconds()),
    min: ofDate(0, ({ wall }) => wall.getUTCMinutes()),
    hour: ofDate(0, ({ wall }) => wall.getUTCHours()),
    wday: ofDate(0, ({ wall }) => wall.getUTCDay()),
    day: ofDate('', shortWeekday),
    weekday: ofDate('', ({ wall }) => WEEKDAYS[wall.getUTCDay()]),
    sday: ofDate(-1, ({ hasWeekday }) => Number(hasWeekday)),
    mday: ofDate(0, ({ wall }) => wall.getUTCDate()),
    yday: ofDate(0, ({ wall }) => Math.floor((wall.getTime() - Date.UTC(wall.getUTCFullYear(), 0)) / 86_400_000)),
    dst: ofDate(0, ({ isDaylightTime }) => Number(isDaylightTime ?? false)),
    mon: ofDate(0, ({ wall }) => wall.getUTCMonth() + 1),
    month: ofDate('', ({ wall }) => MONTHS[wall.getUTCMonth()].slice(0, 3)),
    lmonth: ofDate('', ({ wall }) => MONTHS[wall.getUTCMonth()]),
    year: ofDate(0, ({ wall }) => wall.getUTCFullYear()),
    zone: ofDate(0, ({ zone }) => zone),
    tzone: ofDate('', zoneText),
    szone: ofDate(-1, ({ hasZone }) => (hasZone ? 1 : -1)),
    clock: ofDate(-1, (date) => seconds(instant(date))),
    rclock: ofDate(0, (date) => seconds(Date.now() - instant(date))),
    tws: ofDate('', (date) => dateText(date) + (date.hasWeekday ? '' : ` (${shortWeekday(date)})`)),
    pretty: ofDate('', dateText),
    nodate: component((machine, name) => Number(machine.component(name) === '' || !machine.date(name))),
    date2local: toZone(undefined),
    date2gmt: toZone(0),

    proper: ofAddress(properAddress),
    friendly: ofAddress((address, machine) => friendlyAddress(withoutLocalHost(address, machine)), true),
    addr: ofAddress((address, machine) => bareAddress(withoutLocalHost(address, machine)), true),
    pers: ofAddress(({ pers }) => pers),
    note: ofAddress(({ note }) => note),
    mbox: ofAddress(({ mbox }) => mbox),
    host: ofAddress(({ host }) => host),
    nohost: component((machine, name) => Number(!machine.addresses(name)[0]?.host)),
    type: component((machine, name) => {
      const [first] = machine.addresses(name);
      return Number(first !== undefined && withoutLocalHost(first, machine).host !== '');
    }),
    path: ofAddress(({ route }) => route),
    gname: ofAddress(({ group }) => group),
    ingrp: component((machine, name) => Number(Boolean(machine.addresses(name)[0]?.group))),
    getmymbox: ofOwnAddress((address) => properAddress({ ...address, note: '' })),
    getmyaddr: ofOwnAddress((address, machine) => bareAddress(withoutLocalHost(address, machine))),
    mymbox: component((machine, name) =>
      Number(machine.component(name) === '' || machine.addresses(name).some(machine.surroundings.isMine)),
    ),
  }),
);
