import assert from 'node:assert';
import type { Arithmetic, Exact } from '../types/logical-type.ts';
import { Kind } from '../value.ts';
import type { Conversion, ValueType } from './plan.ts';

/** For a type that is known to be a big integer or a decimal. */
export function arithmeticOf(type: ValueType): Arithmetic {
  assert(type.kind === 'logical' && type.logical.arithmetic);
  return type.logical.arithmetic;
}

/** What `decimalScale` does to values. */
export function roundingTo(scale: number, arithmetic: Arithmetic): Conversion {
  return (stored, into) => {
    if (stored.kind === Kind.null) into.setNull();
    else arithmetic.fromExact(rounded(arithmetic.toExact(stored), scale), into);
  };
}

/** To `scale` decimal places, with halves away from zero. */
export function rounded(exact: Exact, scale: number): Exact {
  if (exact.scale <= scale) return exact;
  const unit = 10n ** BigInt(exact.scale - scale);
  const half = exact.unscaled < 0n ? -unit / 2n : unit / 2n;
  return { unscaled: (exact.unscaled + half) / unit, scale };
}
