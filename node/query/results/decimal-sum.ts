import { LimitExceededError } from '../../../proto/errors.ts';
import { limits } from '../../../proto/limits.ts';
import { rounded } from '../plan/rounding.ts';
import type { Exact } from '../types/logical-type.ts';
import type { TupleReader, TupleWriter } from './tuples.ts';

/** As in IEEE 754's decimal128. */
const MEAN_DIGITS = 34;

/** Adds decimals exactly. Whether it refuses them, like the sum itself, does not depend on their order. */
export class DecimalSum {
  #unscaled = 0n;
  /** The addends' digits lie from this many places after the point to `#whole` before it. */
  #scale = 0;
  #whole = 0;

  get total(): Exact {
    return { unscaled: this.#unscaled, scale: this.#scale };
  }

  /** About how many it takes to write the sum. */
  get digits(): number {
    return this.#whole + this.#scale;
  }

  add(addend: Exact): void {
    if (addend.unscaled !== 0n) this.#include(addend, digitsOf(addend.unscaled) - addend.scale);
  }

  /** Rounded half up, to the places of the sum or to 34 digits, whichever is more. */
  dividedBy(divisor: number): Exact {
    const extra = MEAN_DIGITS + String(divisor).length + 1;
    const unscaled = (this.#unscaled * 10n ** BigInt(extra)) / BigInt(divisor);
    const scale = this.#scale + extra;
    return rounded({ unscaled, scale }, Math.max(this.#scale, scale + MEAN_DIGITS - digitsOf(unscaled)));
  }

  write(out: TupleWriter): void {
    out.text(this.#unscaled.toString());
    out.number(this.#scale);
    out.number(this.#whole);
  }

  merge(partial: TupleReader): void {
    this.#include({ unscaled: BigInt(partial.text()), scale: partial.number() }, partial.number());
  }

  #include({ unscaled, scale }: Exact, whole: number): void {
    const before = this.#scale;
    this.#scale = Math.max(before, scale);
    this.#whole = Math.max(this.#whole, whole);
    if (this.digits > limits.integerDigits) {
      throw new LimitExceededError(
        `A sum needs more than ${limits.integerDigits} digits. Leave out the largest or the smallest values with WHERE.`,
      );
    }
    this.#unscaled = shifted(this.#unscaled, this.#scale - before) + shifted(unscaled, this.#scale - scale);
  }
}

function shifted(integer: bigint, places: number): bigint {
  return places === 0 ? integer : integer * 10n ** BigInt(places);
}

function digitsOf(integer: bigint): number {
  return (integer < 0n ? -integer : integer).toString().length;
}
