import { limits } from '../limits.ts';
import { Misfit } from './value-errors.ts';

const BOUND = 10n ** BigInt(limits.integerDigits);
const NEGATIVE_BOUND = -BOUND;

/** Throws `Misfit` for an integer that could not be shown as JSON and read back. */
export function checkDigits(value: bigint): bigint {
  if (value >= BOUND || value <= NEGATIVE_BOUND) throw tooLong();
  return value;
}

function tooLong(): Misfit {
  return Misfit.overLimit('the integer is longer', limits.integerDigits, 'digits');
}

/** Big-endian two's complement in the fewest bytes, as Java's `BigInteger` writes it. */
export function toTwosComplement(value: bigint): Uint8Array {
  const magnitudeBits = (checkDigits(value) < 0n ? ~value : value).toString(2).length;
  const size = Math.floor(magnitudeBits / 8) + 1;
  const digits = BigInt.asUintN(8 * size, value).toString(16);
  return Buffer.from(digits.padStart(2 * size, '0'), 'hex');
}

export function fromTwosComplement(bytes: Buffer): bigint {
  // A byte holds more than two digits, so there is no need to convert megabytes to find them too long.
  if (bytes.length > limits.integerDigits / 2) throw tooLong();
  return checkDigits(BigInt.asIntN(8 * bytes.length, BigInt(`0x0${bytes.toString('hex')}`)));
}
