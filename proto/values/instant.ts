import { isDate } from 'node:util/types';
import { MILLISECOND, parseDateTime, printDateTime, split } from './iso-time.ts';
import { millisOf } from './scalars.ts';
import { Misfit } from './value-errors.ts';

const LAST_DATE_MS = 8_640_000_000_000_000n;

/** A `Date` that keeps the nanoseconds of a Java `Instant`, so that storing it again loses none. */
export class Instant extends Date {
  readonly #extraNanos: bigint;

  constructor(millis: number, extraNanos = 0n) {
    super(millis);
    this.#extraNanos = extraNanos;
  }

  get epochNanoseconds(): bigint {
    return BigInt(millisOf(this)) * MILLISECOND + this.#extraNanos;
  }

  override toISOString(): string {
    return this.#extraNanos === 0n ? super.toISOString() : `${printDateTime(this.epochNanoseconds)}Z`;
  }
}

/** Text for a time that no `Date` reaches, such as the `Instant.MAX` with which Java programs say "never". */
export function instantAt(nanos: bigint): Instant | string {
  const [millis, extraNanos] = split(nanos, MILLISECOND);
  if (millis > LAST_DATE_MS || millis < -LAST_DATE_MS) return `${printDateTime(nanos)}Z`;
  return new Instant(Number(millis), extraNanos);
}

/** Like `instantAt`, but a plain `Date` where that holds all of it. */
export function dateAt(nanos: bigint): Date | string {
  const instant = instantAt(nanos);
  return typeof instant !== 'string' && nanos % MILLISECOND === 0n ? new Date(instant.getTime()) : instant;
}

/** Nanoseconds since the epoch. Throws `Misfit`. */
export function acceptInstant(input: unknown): bigint {
  if (input instanceof Instant) return input.epochNanoseconds;
  if (isDate(input)) return BigInt(millisOf(input)) * MILLISECOND;
  if (Number.isSafeInteger(input)) return BigInt(input as number) * MILLISECOND;
  const time = typeof input === 'string' ? parseDateTime(input) : undefined;
  if (time !== undefined && (time.offset !== undefined || !time.hasTime)) return time.nanos;
  throw Misfit.expected('epoch milliseconds, or an ISO 8601 time with its zone', input);
}
