import { limits } from '../limits.ts';
import { checkDigits } from './big-integer.ts';
import { Misfit } from './value-errors.ts';

/** `unscaled × 10^-scale`, as Java's `BigDecimal` holds it: 2.20 is 220 with the scale 2. */
export interface Decimal {
  readonly unscaled: bigint;
  readonly scale: number;
}

const NUMERAL = /^([+-]?)(?=\.?\d)(\d*)(?:\.(\d*))?(?:e([+-]?\d{1,10}))?$/i;

/** Takes text, a bigint, or a number as it prints. Throws `Misfit`. */
export function acceptDecimal(input: unknown): Decimal {
  if (typeof input === 'bigint') return { unscaled: checkDigits(input), scale: 0 };
  const text = typeof input === 'number' ? String(input) : input;
  if (typeof text === 'string' && text.length > limits.integerDigits + limits.decimalScale) {
    throw Misfit.overLimit('the decimal is longer', limits.integerDigits, 'digits');
  }
  const match = typeof text === 'string' ? NUMERAL.exec(text) : null;
  if (match === null) throw Misfit.expected("a decimal such as '19.90'", input);
  const [, sign, whole, fraction = '', exponent = '0'] = match;
  const scale = checkScale(fraction.length - Number(exponent));
  return { unscaled: checkDigits(BigInt(`${sign}${whole}${fraction}`)), scale };
}

/** A few bytes of scale could otherwise stand for gigabytes of zeros. Throws `Misfit`. */
export function checkScale(scale: number): number {
  if (Math.abs(scale) <= limits.decimalScale) return scale;
  throw Misfit.overLimit('the decimal point is further from the last digit', limits.decimalScale, 'places');
}

/** Text from which `acceptDecimal` rebuilds both parts. Only a negative scale needs an exponent. */
export function printDecimal({ unscaled, scale }: Decimal): string {
  if (scale <= 0) return scale === 0 ? `${unscaled}` : `${unscaled}E+${-scale}`;
  const digits = (unscaled < 0n ? -unscaled : unscaled).toString().padStart(scale + 1, '0');
  return `${unscaled < 0n ? '-' : ''}${digits.slice(0, -scale)}.${digits.slice(-scale)}`;
}
