// A counter is one entry: its name as the key, and its settings and value together as a value of type `bytes`.
import { CounterNotFoundError, InvalidArgumentError } from '../errors.ts';
import { textIn } from '../schema/metadata-cache.ts';
import { BYTES_TAG } from '../values/wrap.ts';
import { asBuffer } from '../wire/reader.ts';
import { type CounterRange, MAX_INT64, MIN_INT64 } from './settings.ts';

export type Bound = 'lower' | 'upper';

export interface CounterState extends CounterRange {
  readonly value: bigint;
  /** The bound that stopped the last change, if one did. Hot Rod's events tell of it. */
  readonly reached: Bound | undefined;
}

// Stores and backups keep this layout: the wrapper's tag and length, flags, and four big-endian integers.
const At = { flags: 2, value: 3, initialValue: 11, lowerBound: 19, upperBound: 27 } as const;
const LENGTH = 35;
const Has = { lowerBound: 1, upperBound: 2, lower: 4, upper: 8 } as const;

export function encodeCounter({ value, initialValue, lowerBound, upperBound, reached }: CounterState): Uint8Array {
  const bytes = Buffer.allocUnsafe(LENGTH);
  bytes[0] = BYTES_TAG;
  bytes[1] = LENGTH - At.flags;
  bytes[At.flags] =
    (lowerBound === undefined ? 0 : Has.lowerBound) |
    (upperBound === undefined ? 0 : Has.upperBound) |
    (reached ? Has[reached] : 0);
  bytes.writeBigInt64BE(value, At.value);
  bytes.writeBigInt64BE(initialValue, At.initialValue);
  bytes.writeBigInt64BE(lowerBound ?? 0n, At.lowerBound);
  bytes.writeBigInt64BE(upperBound ?? 0n, At.upperBound);
  return bytes;
}

export function decodeCounter(stored: Uint8Array): CounterState {
  if (stored.length !== LENGTH || stored[0] !== BYTES_TAG) throw new InvalidArgumentError('The entry is no counter.');
  const bytes = asBuffer(stored);
  const flags = bytes[At.flags]!;
  return {
    value: bytes.readBigInt64BE(At.value),
    initialValue: bytes.readBigInt64BE(At.initialValue),
    lowerBound: flags & Has.lowerBound ? bytes.readBigInt64BE(At.lowerBound) : undefined,
    upperBound: flags & Has.upperBound ? bytes.readBigInt64BE(At.upperBound) : undefined,
    reached: flags & Has.lower ? 'lower' : flags & Has.upper ? 'upper' : undefined,
  };
}

/** Where a counter has no bound of its own, the end of the 64-bit range is one. */
export function limitAt({ lowerBound = MIN_INT64, upperBound = MAX_INT64 }: CounterRange, bound: Bound): bigint {
  return bound === 'lower' ? lowerBound : upperBound;
}

export function passedBy(range: CounterRange, value: bigint): Bound | undefined {
  if (value < limitAt(range, 'lower')) return 'lower';
  return value > limitAt(range, 'upper') ? 'upper' : undefined;
}

export function noSuchCounter(key: Uint8Array, advice = ''): CounterNotFoundError {
  return new CounterNotFoundError(`There is no counter named '${textIn(key) ?? ''}'.${advice}`);
}
