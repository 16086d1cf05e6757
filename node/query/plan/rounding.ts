import type { Exact } from '../types/logical-type.ts';
import { Kind } from '../value.ts';
import type { Conversion, ValueType } from './plan.ts';

const FLOAT_DIGITS = 9;

/** Rounds values of a type to `scale` decimal places, halves away from zero. Undefined if that would change none. */
export function roundingTo(scale: number, type: ValueType): Conversion | undefined {
  if (type.kind === 'logical') {
    const { arithmetic } = type.logical;
    if (!arithmetic) return undefined;
    return (stored, into) => {
      if (stored.kind === Kind.null) into.setNull();
      else arithmetic.fromExact(rounded(arithmetic.toExact(stored), scale), into);
    };
  }
  const isFloat = type.kind === 'float';
  if (!isFloat && type.kind !== 'double') return undefined;
  return (stored, into) => {
    into.assign(stored);
    if (stored.kind === Kind.null || !Number.isFinite(stored.number)) return;
    // 1.005 is rounded as it was written, although the nearest double lies below it.
    const exact = rounded(decimalOf(isFloat ? shortestDecimal(stored.number) : stored.number), scale);
    const number = Number(`${exact.unscaled}e${-exact.scale}`);
    into.number = isFloat ? Math.fround(number) : number;
  };
}

/** The 0.1 that was stored, and not the 0.10000000149011612 that it became. */
export function shortestDecimal(float: number): number {
  for (let digits = 1; digits <= FLOAT_DIGITS; digits++) {
    const decimal = Number(float.toPrecision(digits));
    if (Math.fround(decimal) === float) return decimal;
  }
  return float;
}

export function rounded(exact: Exact, scale: number): Exact {
  const dropped = exact.scale - scale;
  if (dropped <= 0) return exact;
  const magnitude = exact.unscaled < 0n ? -exact.unscaled : exact.unscaled;
  if (dropped > magnitude.toString().length) return { unscaled: 0n, scale };
  const unit = 10n ** BigInt(dropped);
  const whole = (magnitude + unit / 2n) / unit;
  return { unscaled: exact.unscaled < 0n ? -whole : whole, scale };
}

function decimalOf(double: number): Exact {
  const [significand, exponent] = double.toExponential().split('e') as [string, string];
  const [whole, fraction = ''] = significand.split('.');
  return { unscaled: BigInt(whole + fraction), scale: fraction.length - Number(exponent) };
}
