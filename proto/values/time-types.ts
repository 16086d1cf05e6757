import { COMMONS } from '../schema/protostream.ts';
import { tagOf, WireType } from '../wire/reader.ts';
import { type CommonType, integerIn, readFields, writeField } from './common-type.ts';
import { acceptInstant, dateAt } from './instant.ts';
import {
  DAY,
  MILLISECOND,
  parseDateTime,
  parseOffset,
  parseTime,
  printDate,
  printDateTime,
  printTime,
  SECOND,
  split,
} from './iso-time.ts';
import { Misfit, malformed } from './value-errors.ts';
import { ValueReader } from './value-reader.ts';

// Contents are nanoseconds since the epoch or midnight. Java puts signed numbers in the fields that it declares uint64.

export const date: CommonType<bigint> = {
  name: `${COMMONS}.Date`,
  accept(input) {
    const nanos = acceptInstant(input);
    if (nanos % MILLISECOND !== 0n) throw new Misfit('a Date holds whole milliseconds. An Instant holds nanoseconds.');
    if (BigInt.asIntN(64, nanos / MILLISECOND) !== nanos / MILLISECOND) throw new Misfit('no Date reaches that year.');
    return nanos;
  },
  write: (writer, nanos) => writeField(writer, 23, 'int64', nanos / MILLISECOND),
  read: (reader, end) => integerIn(readFields(reader, end, { 23: 'int64' })[23]) * MILLISECOND,
  present: dateAt,
};

export const instant = secondsAndNanos(`${COMMONS}.Instant`, 24, 25);

/** For queries alone. In a value it is an ordinary message, as it is to Protobuf's own libraries. */
export const timestamp = secondsAndNanos('google.protobuf.Timestamp', 1, 2);

function secondsAndNanos(name: string, secondsField: number, nanosField: number): CommonType<bigint> {
  const types = { [secondsField]: 'int64', [nanosField]: 'int32' } as const;
  return {
    name,
    accept: acceptInstant,
    write(writer, nanos) {
      const [seconds, rest] = split(nanos, SECOND);
      writeField(writer, secondsField, 'int64', seconds);
      writeField(writer, nanosField, 'int32', Number(rest));
    },
    read(reader, end) {
      const fields = readFields(reader, end, types);
      return integerIn(fields[secondsField]) * SECOND + integerIn(fields[nanosField]);
    },
    present: dateAt,
  };
}

/** Java's years have nine digits. */
const LAST_DAY = 365_241_780_471n;
const FIRST_DAY = -365_243_219_162n;

export const localDate: CommonType<bigint> = {
  name: `${COMMONS}.LocalDate`,
  accept(input) {
    const parsed = typeof input === 'string' ? parseDateTime(input) : undefined;
    if (parsed === undefined || parsed.hasTime) throw Misfit.expected("a date such as '2024-02-29'", input);
    return checkYear(parsed.nanos);
  },
  write: (writer, nanos) => writeField(writer, 1, 'int64', split(nanos, DAY)[0]),
  read: (reader, end) => checkYear(integerIn(readFields(reader, end, { 1: 'int64' })[1]) * DAY),
  present: printDate,
};

function checkYear(nanos: bigint): bigint {
  if (nanos < FIRST_DAY * DAY || nanos >= (LAST_DAY + 1n) * DAY) throw new Misfit('the year has over nine digits.');
  return nanos;
}

export const localTime: CommonType<bigint> = {
  name: `${COMMONS}.LocalTime`,
  accept(input) {
    const nanos = typeof input === 'string' ? parseTime(input) : undefined;
    if (nanos === undefined) throw Misfit.expected("a time of day such as '09:30:00'", input);
    return nanos;
  },
  write: (writer, nanos) => writeField(writer, 1, 'uint64', split(nanos, DAY)[1]),
  read(reader, end) {
    const nanos = integerIn(readFields(reader, end, { 1: 'uint64' })[1]);
    if (nanos >= DAY) throw malformed('a LocalTime is past the end of the day');
    return nanos;
  },
  present: printTime,
};

export const localDateTime: CommonType<bigint> = {
  name: `${COMMONS}.LocalDateTime`,
  accept(input) {
    const parsed = typeof input === 'string' ? parseDateTime(input) : undefined;
    if (parsed?.hasTime && parsed.offset === undefined) return checkYear(parsed.nanos);
    throw Misfit.expected("a date and time without a zone, such as '2024-02-29T09:30:00'", input);
  },
  write(writer, nanos) {
    for (const [index, part] of [localDate, localTime].entries()) {
      writer.uint32(tagOf(index + 1, WireType.delimited));
      const start = writer.open();
      part.write(writer, nanos);
      writer.close(start);
    }
  },
  read(reader, end) {
    const [, day, time] = readFields(reader, end, { 1: 'bytes', 2: 'bytes' }) as (Uint8Array | undefined)[];
    return readPart(localDate, day) + readPart(localTime, time);
  },
  present: printDateTime,
};

function readPart(type: CommonType<bigint>, bytes: Uint8Array | undefined): bigint {
  return bytes === undefined ? 0n : type.read(new ValueReader(bytes), bytes.length);
}

export interface Zoned {
  readonly nanos: bigint;
  /** An offset, or a name such as `Europe/Paris`. */
  readonly zone: string;
}

export const zonedDateTime: CommonType<Zoned> = {
  name: `${COMMONS}.ZonedDateTime`,
  accept(input) {
    if (typeof input !== 'string') return { nanos: acceptInstant(input), zone: 'Z' };
    const parsed = parseDateTime(input);
    if (parsed?.offset === undefined) {
      throw Misfit.expected("a time with its offset, such as '2024-02-29T09:30:00+01:00[Europe/Paris]'", input);
    }
    const zone = parsed.zone ?? parsed.offset;
    if (offsetIn(zone, parsed.nanos) === undefined) throw Misfit.expected('the name of a time zone', zone);
    return { nanos: parsed.nanos, zone: parseOffset(zone) === 0n ? 'Z' : zone };
  },
  write(writer, { nanos, zone }) {
    const [seconds, rest] = split(nanos, SECOND);
    writeField(writer, 1, 'int64', seconds);
    writeField(writer, 2, 'uint32', Number(rest));
    writeField(writer, 3, 'string', zone);
  },
  read(reader, end) {
    const [, seconds, rest, zone = 'Z'] = readFields(reader, end, { 1: 'int64', 2: 'uint32', 3: 'string' });
    return { nanos: integerIn(seconds) * SECOND + integerIn(rest), zone: zone as string };
  },
  present({ nanos, zone }) {
    // Beside a zone, `Z` says that the instant is known and its local time is not (RFC 9557).
    const offset = offsetIn(zone, nanos) ?? 'Z';
    return `${printDateTime(nanos + parseOffset(offset)!)}${offset}${offset === zone ? '' : `[${zone}]`}`;
  },
};

/** Making a format costs a hundred times as much as using one. By zone in lower case, of which there are some 600. */
const offsetFormats = new Map<string, Intl.DateTimeFormat>();

/** Undefined for a zone that this Node does not know. */
function offsetIn(zone: string, nanos: bigint): string | undefined {
  const fixed = /^(?:UTC|GMT|UT)$/.test(zone) ? 'Z' : zone.replace(/^(?:UTC|GMT|UT)(?=[+-])/, '');
  if (parseOffset(fixed) !== undefined) return fixed;
  let format = offsetFormats.get(zone.toLowerCase());
  try {
    format ??= new Intl.DateTimeFormat('en', { timeZone: zone, timeZoneName: 'longOffset' });
  } catch {
    return undefined;
  }
  offsetFormats.set(zone.toLowerCase(), format);
  const time = dateAt(nanos);
  const offset = typeof time === 'string' ? undefined : /GMT([+-][\d:]+)/.exec(format.format(time))?.[1];
  return offset === undefined || offset === '+00:00' ? 'Z' : offset;
}
