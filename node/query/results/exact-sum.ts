import { fits64Bits, type Value } from '../value.ts';
import type { TupleReader, TupleWriter } from './tuples.ts';

/** Every finite double is a whole multiple of 2^-1074. */
const UNIT_BITS = 1074;
const SIGNIFICAND_BITS = 53;
/** Below this, no number of additions can overflow. */
export const LARGE = 2 ** 900;

/**
 * Adds doubles without rounding, so that the result does not depend on their order. The sum is the total of three
 * doubles, each catching the rounding error of the one above, and of a bigint that takes the little that escapes them.
 */
export class ExactSum {
  #high = 0;
  #middle = 0;
  #low = 0;
  /** In units of 2^-1074. */
  #rest = 0n;
  /** The sum of the infinities and NaNs, which overrides the rest unless it is 0. */
  #nonFinite = 0;

  add(addend: number): void {
    if (!(Math.abs(addend) < LARGE)) {
      if (Number.isFinite(addend)) this.#rest += unitsOf(addend);
      else this.#nonFinite += addend;
      return;
    }
    const high = this.#high + addend;
    const highError = roundingError(this.#high, addend, high);
    this.#high = high;
    if (highError === 0) return;
    const middle = this.#middle + highError;
    const middleError = roundingError(this.#middle, highError, middle);
    this.#middle = middle;
    if (middleError === 0) return;
    const low = this.#low + middleError;
    const lowError = roundingError(this.#low, middleError, low);
    this.#low = low;
    if (lowError !== 0) this.#rest += unitsOf(lowError);
  }

  /** The double nearest to the sum divided by a positive whole number. */
  dividedBy(divisor: number): number {
    if (this.#nonFinite !== 0) return this.#nonFinite;
    if (this.#low === 0 && this.#rest === 0n && (this.#middle === 0 || divisor === 1)) {
      // One floating-point operation on exact operands rounds correctly.
      return (this.#high + this.#middle) / divisor;
    }
    return nearestDouble(this.#units(), BigInt(divisor));
  }

  /** For a sum of whole numbers. */
  integer(into: Value): void {
    if (this.#middle === 0 && this.#low === 0 && this.#rest === 0n) into.setNumber(this.#high);
    else into.setInteger(this.#units() >> BigInt(UNIT_BITS));
  }

  /** For numbers of no declared type: an integer if the sum is one of 64 bits, or else the nearest double. */
  integerOrDouble(into: Value): void {
    into.setNumber(this.dividedBy(1));
    if (Number.isSafeInteger(into.number) || !Number.isInteger(into.number)) return;
    const units = this.#units();
    const whole = units >> BigInt(UNIT_BITS);
    if (whole << BigInt(UNIT_BITS) === units && fits64Bits(whole)) into.setInteger(whole);
  }

  write(out: TupleWriter): void {
    out.number(this.#nonFinite === 0 ? this.#high : this.#nonFinite);
    out.number(this.#middle);
    out.number(this.#low);
    out.text(this.#rest === 0n ? '' : this.#rest.toString());
  }

  merge(partial: TupleReader): void {
    for (let part = 0; part < 3; part++) this.add(partial.number());
    const rest = partial.text();
    if (rest !== '') this.#rest += BigInt(rest);
  }

  #units(): bigint {
    return unitsOf(this.#high) + unitsOf(this.#middle) + unitsOf(this.#low) + this.#rest;
  }
}

/** Knuth's two-sum: exactly what was lost when a + b was rounded to `sum`. */
export function roundingError(a: number, b: number, sum: number): number {
  const fromB = sum - a;
  return a - (sum - fromB) + (b - fromB);
}

function unitsOf(double: number): bigint {
  let scaled = double;
  let shift = UNIT_BITS;
  for (; !Number.isInteger(scaled); shift -= 32) scaled *= 2 ** 32;
  return BigInt(scaled) << BigInt(shift);
}

/** Rounds `units / divisor` to a double, ties to even. */
function nearestDouble(units: bigint, divisor: bigint): number {
  if (units < 0n) return -nearestDouble(-units, divisor);
  const digits = (units / divisor).toString(16);
  const bits = 4 * digits.length - (Math.clz32(Number.parseInt(digits[0]!, 16)) - 28);
  const dropped = Math.max(0, bits - SIGNIFICAND_BITS);
  const step = divisor << BigInt(dropped);
  const below = units / step;
  const excess = 2n * (units - below * step) - step;
  const significand = excess > 0n || (excess === 0n && (below & 1n) === 1n) ? below + 1n : below;
  return Number(significand) * powerOfTwo(dropped - UNIT_BITS);
}

/** `**` is not required to be exact, and in some engines it is not for negative exponents. */
function powerOfTwo(exponent: number): number {
  if (exponent >= 0) return Number(1n << BigInt(exponent));
  return exponent > -1000 ? 1 / powerOfTwo(-exponent) : Number.MIN_VALUE * powerOfTwo(exponent + UNIT_BITS);
}
