import type { Value } from '../value.ts';
import type { Exact } from './logical-type.ts';

// A decimal as bytes that order as it does. Zero is its sign alone. Any other is ±0.d₁d₂… × 10^exponent, with no zero
// at either end of the digits, so that 2.2 and 2.20 are the same bytes: the sign, the exponent, then the digits.
// In a negative number the exponent and the digits are inverted, and a terminator makes -2.2 follow -2.21.

const Sign = { negative: 1, zero: 2, positive: 3 } as const;
const HEADER_BYTES = 3;
const EXPONENT_BIAS = 0x8000;
const TERMINATOR = 0xff;
const ZERO = '0'.charCodeAt(0);
/** Maps the digit 0 to 9, and 9 to 0. */
const MIRROR = 2 * ZERO + 9;

export function encodeDecimal({ unscaled, scale }: Exact, into: Value): void {
  if (unscaled === 0n) {
    into.setBytes(Buffer.of(Sign.zero), 0, 1);
    return;
  }
  const negative = unscaled < 0n;
  const digits = (negative ? -unscaled : unscaled).toString();
  let length = digits.length;
  while (digits.charCodeAt(length - 1) === ZERO) length--;

  const exponent = digits.length - scale;
  const bytes = Buffer.allocUnsafe(HEADER_BYTES + length + (negative ? 1 : 0));
  bytes[0] = negative ? Sign.negative : Sign.positive;
  bytes.writeUInt16BE(EXPONENT_BIAS + (negative ? -exponent : exponent), 1);
  for (let i = 0; i < length; i++) {
    bytes[HEADER_BYTES + i] = negative ? MIRROR - digits.charCodeAt(i) : digits.charCodeAt(i);
  }
  if (negative) bytes[HEADER_BYTES + length] = TERMINATOR;
  into.setBytes(bytes, 0, bytes.length);
}

/** With the fewest decimal places that hold it, and none for a whole number. */
export function decodeDecimal({ bytes, start, end }: Value): Exact {
  if (bytes[start] === Sign.zero) return { unscaled: 0n, scale: 0 };
  const negative = bytes[start] === Sign.negative;
  const exponent = (bytes.readUInt16BE(start + 1) - EXPONENT_BIAS) * (negative ? -1 : 1);
  const stored = bytes.toString('latin1', start + HEADER_BYTES, negative ? end - 1 : end);
  const digits = negative ? stored.replace(/\d/g, (digit) => `${9 - Number(digit)}`) : stored;
  const magnitude = BigInt(digits.padEnd(exponent, '0'));
  return { unscaled: negative ? -magnitude : magnitude, scale: Math.max(0, digits.length - exponent) };
}
