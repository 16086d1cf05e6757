// ISO 8601 text to nanoseconds and back, for all the years that `java.time` has. `Date` would cut both the range and
// the precision, take a time without an offset as local, and 30 February as a day in March.

export const MILLISECOND = 1_000_000n;
export const SECOND = 1000n * MILLISECOND;
export const DAY = 86_400n * SECOND;

const DAY_MS = 86_400_000;
/** The Gregorian calendar repeats, so `Date` need only know one cycle of it. */
const CYCLE = { years: 400, days: 146_097 } as const;

const DATE_TIME =
  /^(\d{4}|[+-]\d{4,10})-(\d\d)-(\d\d)(?:T([\d:.]{5,18})(Z|[+-][\d:]{5,8})?(?:\[([\w/+:.~-]{1,64})\])?)?$/;
const TIME = /^([01]\d|2[0-3]):([0-5]\d)(?::([0-5]\d)(?:\.(\d{1,9}))?)?$/;
const OFFSET = /^([+-])(0\d|1[0-8]):([0-5]\d)(?::([0-5]\d))?$/;

export interface DateTime {
  /** Since the epoch. Text without an offset is read as UTC. */
  readonly nanos: bigint;
  readonly hasTime: boolean;
  readonly offset: string | undefined;
  /** What stands in brackets at the end, such as `Europe/Paris`. */
  readonly zone: string | undefined;
}

/** A date, with or without a time. */
export function parseDateTime(text: string): DateTime | undefined {
  const match = DATE_TIME.exec(text);
  if (match === null) return undefined;
  const [, year, month, day, time, offset, zone] = match;
  const days = epochDay(Number(year), Number(month), Number(day));
  const sinceMidnight = time === undefined ? 0n : parseTime(time);
  const ahead = offset === undefined ? 0n : parseOffset(offset);
  if (days === undefined || sinceMidnight === undefined || ahead === undefined) return undefined;
  if (zone !== undefined && offset === undefined) return undefined;
  return { nanos: BigInt(days) * DAY + sinceMidnight - ahead, hasTime: time !== undefined, offset, zone };
}

/** Since midnight. */
export function parseTime(text: string): bigint | undefined {
  const match = TIME.exec(text);
  if (match === null) return undefined;
  return clockNanos(match[1]!, match[2]!, match[3]) + BigInt((match[4] ?? '').padEnd(9, '0'));
}

/** How far ahead of UTC. */
export function parseOffset(text: string): bigint | undefined {
  if (text === 'Z') return 0n;
  const match = OFFSET.exec(text);
  if (match === null) return undefined;
  return clockNanos(match[2]!, match[3]!, match[4]) * (match[1] === '-' ? -1n : 1n);
}

export function printDate(nanos: bigint): string {
  const days = Number(split(nanos, DAY)[0]);
  const cycles = Math.floor(days / CYCLE.days);
  const date = new Date((days - cycles * CYCLE.days) * DAY_MS);
  const year = date.getUTCFullYear() + cycles * CYCLE.years;
  const yearText = year >= 0 && year <= 9999 ? padded(year, 4) : `${year < 0 ? '-' : '+'}${padded(Math.abs(year), 6)}`;
  return `${yearText}-${padded(date.getUTCMonth() + 1, 2)}-${padded(date.getUTCDate(), 2)}`;
}

/** The time of day, with as many groups of three decimals as it needs. */
export function printTime(nanos: bigint): string {
  const [seconds, fraction] = split(split(nanos, DAY)[1], SECOND);
  const clock = [seconds / 3600n, (seconds / 60n) % 60n, seconds % 60n].map((part) => padded(part, 2)).join(':');
  return fraction === 0n ? clock : `${clock}.${padded(fraction, 9).replace(/(000)+$/, '')}`;
}

export function printDateTime(nanos: bigint): string {
  return `${printDate(nanos)}T${printTime(nanos)}`;
}

/** Whole units, rounded down, and a rest that is never negative. */
export function split(nanos: bigint, unit: bigint): [units: bigint, rest: bigint] {
  const rest = ((nanos % unit) + unit) % unit;
  return [(nanos - rest) / unit, rest];
}

function epochDay(year: number, month: number, day: number): number | undefined {
  const cycles = Math.floor((year - 2000) / CYCLE.years);
  const date = new Date(Date.UTC(year - cycles * CYCLE.years, month - 1, day));
  if (date.getUTCMonth() !== month - 1 || date.getUTCDate() !== day) return undefined;
  return date.getTime() / DAY_MS + cycles * CYCLE.days;
}

function clockNanos(hours: string, minutes: string, seconds = '0'): bigint {
  return BigInt(Number(hours) * 3600 + Number(minutes) * 60 + Number(seconds)) * SECOND;
}

function padded(part: number | bigint, digits: number): string {
  return String(part).padStart(digits, '0');
}
