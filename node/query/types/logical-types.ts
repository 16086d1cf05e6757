import { TesseraError } from '../../../proto/errors.ts';
import type { CommonType } from '../../../proto/values/common-type.ts';
import { bigDecimal, bigInteger, uuid } from '../../../proto/values/common-types.ts';
import { acceptDecimal } from '../../../proto/values/decimal.ts';
import { acceptInstant } from '../../../proto/values/instant.ts';
import { MILLISECOND, parseDateTime, SECOND } from '../../../proto/values/iso-time.ts';
import { isPlainObject } from '../../../proto/values/objects.ts';
import { scalars } from '../../../proto/values/scalars.ts';
import * as times from '../../../proto/values/time-types.ts';
import { Misfit } from '../../../proto/values/value-errors.ts';
import { ValueReader } from '../../../proto/values/value-reader.ts';
import { wrapCommon } from '../../../proto/values/wrap.ts';
import type { Conversion } from '../plan/plan.ts';
import { Malformed } from '../scan/cursor.ts';
import { Kind, Value } from '../value.ts';
import type { Arithmetic, LogicalType } from './logical-type.ts';
import { decodeDecimal, encodeDecimal } from './ordered-decimal.ts';

/** How queries see the message of this name, if they take it for one value. */
export function logicalTypeOf(fullName: string): LogicalType | undefined {
  return logicalTypes.get(fullName);
}

/** How the contents of a common type become values that `compare` orders, and come back. */
interface Ordering<T> {
  readonly expected: string;
  /** Takes more than the field does, since `age > 1.5` is a fair question about integers. Throws `Misfit`. */
  operand(given: unknown, into: Value): void;
  toValue(content: T, into: Value): void;
  fromValue(value: Value): T;
  readonly arithmetic?: Arithmetic;
}

function logical<T>(type: CommonType<T>, ordering: Ordering<T>): LogicalType {
  const { expected, arithmetic } = ordering;
  return {
    name: type.name,
    expected,
    ...(arithmetic && { arithmetic }),
    read(stored, into) {
      if (stored.kind === Kind.null) into.setNull();
      else ordering.toValue(contentOf(type, stored), into);
    },
    parse(given) {
      const value = new Value();
      try {
        ordering.operand(given, value);
        return value;
      } catch (thrown) {
        if (thrown instanceof Misfit) return undefined;
        throw thrown;
      }
    },
    show(value) {
      try {
        return wrapCommon(type, ordering.fromValue(value));
      } catch (thrown) {
        throw Misfit.report('result', thrown);
      }
    },
  };
}

function withVerbatim<T>(type: CommonType<T>, ordering: Ordering<T>): LogicalType {
  const ordered = logical(type, ordering);
  const read: Conversion = (stored, into) => {
    // It is checked while the entry can still be blamed.
    if (stored.kind !== Kind.null) contentOf(type, stored);
    into.assign(stored);
  };
  return { ...ordered, verbatim: { ...ordered, read, show: (value) => wrapCommon(type, contentOf(type, value)) } };
}

function contentOf<T>(type: CommonType<T>, { bytes, start, end }: Value): T {
  const reader = new ValueReader(bytes);
  reader.position = start;
  try {
    return type.read(reader, end);
  } catch (thrown) {
    if (!(thrown instanceof Misfit || thrown instanceof TesseraError)) throw thrown;
    throw new Malformed(`a ${type.name} cannot be read (${thrown.message.replace(/\.$/, '')})`);
  }
}

const numeric = {
  expected: 'a number',
  operand(given: unknown, into: Value): void {
    // Ickle's literals may end as Java's do.
    encodeDecimal(acceptDecimal(typeof given === 'string' ? given.replace(/(?<=[\d.])[lfd]$/i, '') : given), into);
  },
  arithmetic: { toExact: decodeDecimal, fromExact: encodeDecimal },
};

/** Nanoseconds since the epoch. What has no zone is taken to be in UTC, and a date stands for its first instant. */
const chronological: Ordering<bigint> = {
  expected: 'a time in ISO 8601 or epoch milliseconds',
  operand: (given, into) => into.setInteger(epochNanosOf(given)),
  toValue: (nanos, into) => into.setInteger(nanos),
  fromValue: ({ number, residual }) => BigInt(number) + BigInt(residual),
};

/** `yyyyMMddHHmmssSSS`. As epoch milliseconds, 17 digits would be 300,000 years away. */
const INFINISPAN_DATE = /^(\d{4})(\d\d)(\d\d)(\d\d)(\d\d)(\d\d)(\d{3})$/;
const EPOCH_MILLIS = /^([+-]?\d{1,16})l?$/i;

function epochNanosOf(given: unknown): bigint {
  if (isPlainObject(given) && given._type === times.timestamp.name) {
    const part = (field: unknown): bigint => BigInt(scalars.int64.accept(field ?? 0, 'value') as number | bigint);
    return part(given.seconds) * SECOND + part(given.nanos);
  }
  if (typeof given === 'bigint') return BigInt(scalars.int64.accept(given, 'value') as number | bigint) * MILLISECOND;
  if (typeof given !== 'string') return acceptInstant(given);
  const millis = EPOCH_MILLIS.exec(given);
  if (millis !== null) return BigInt(millis[1]!) * MILLISECOND;
  const time = parseDateTime(given.replace(INFINISPAN_DATE, '$1-$2-$3T$4:$5:$6.$7'));
  if (time === undefined) throw Misfit.expected('a time', given);
  return time.nanos;
}

const logicalTypes: ReadonlyMap<string, LogicalType> = new Map(
  [
    withVerbatim(bigDecimal, { ...numeric, toValue: encodeDecimal, fromValue: decodeDecimal }),
    logical(bigInteger, {
      ...numeric,
      toValue: (unscaled, into) => encodeDecimal({ unscaled, scale: 0 }, into),
      fromValue(value) {
        const { unscaled, scale } = decodeDecimal(value);
        return unscaled / 10n ** BigInt(scale);
      },
    }),
    logical(uuid, {
      expected: 'a UUID',
      operand: (given, into) => into.setBytes(uuid.accept(given, 'value'), 0, 16),
      toValue: (bytes, into) => into.setBytes(bytes, 0, 16),
      fromValue: ({ bytes, start, end }) => bytes.subarray(start, end),
    }),
    ...[times.date, times.instant, times.timestamp, times.localDate, times.localDateTime].map((type) =>
      logical(type, chronological),
    ),
    withVerbatim(times.zonedDateTime, {
      ...chronological,
      toValue: ({ nanos }, into) => into.setInteger(nanos),
      fromValue: (value) => ({ nanos: chronological.fromValue(value), zone: 'Z' }),
    }),
    logical(times.localTime, {
      ...chronological,
      expected: "a time of day such as '09:30:00'",
      operand: (given, into) => into.setInteger(times.localTime.accept(given, 'value')),
    }),
  ].map((type) => [type.name, type]),
);
