import { narrowInteger } from '../../../proto/schema/scalar-types.ts';

export type DecimalMark = 'point' | 'comma';

/** `1.234.567` or `1 234 567`: groups of three, all set off by the same character. */
const grouped = (separator: string): string =>
  `[1-9]\\d{0,2}(?<separator>[${separator} \u00a0\u202f'’])\\d{3}(?:\\k<separator>\\d{3})*`;

const numeral = (mark: string, separator: string): RegExp =>
  new RegExp(`^([-+−]?)(?=[${mark}]?\\d)(\\d*|${grouped(separator)})(?:[${mark}](\\d+))?([eE][-+]?\\d+)?$`);

/** Room for the largest double, written out in groups. */
const FORMATTED_LENGTH = 500;
const NUMERALS = { point: numeral('.', ','), comma: numeral(',', '.') };
const PLAIN = { point: /^-?\d+(\.\d+)?$/, comma: /^-?\d+$/ };

/** Respells a number as JavaScript would read it, digit for digit, or returns undefined if the text is not one. */
export function respell(text: string, mark: DecimalMark): string | undefined {
  if (PLAIN[mark].test(text)) return text;
  const match = text.length > FORMATTED_LENGTH ? null : NUMERALS[mark].exec(text);
  if (match === null) return undefined;
  const [, sign, whole, , fraction, exponent = ''] = match;
  const negative = sign === '-' || sign === '−';
  return `${negative ? '-' : ''}${whole!.replace(/\D/g, '')}${fraction ? `.${fraction}` : ''}${exponent}`;
}

/**
 * Whether a cell that could be read as a number is more likely a code, which that would damage: `00501`, `+4930123`,
 * `0E8`. Programs write an exponent with a sign or after a fraction.
 */
export function looksLikeCode(text: string): boolean {
  return /^(-?0\d|\+\d[\d ]*$|\d+[eE]\d+$)/.test(text);
}

/** Whether a cell is a number with a currency sign or a percent sign: text, though its owner may not think so. */
export function looksLikeAmount(text: string): boolean {
  return /^-?(\p{Sc}\s?-?\d[\d.,\s]*|\d[\d.,\s]*[%\p{Sc}])$/u.test(text);
}

export function isWhole(respelt: string): boolean {
  return /^-?\d+$/.test(respelt);
}

/** The nearest double, or undefined if the number is out of range, or is an integer that would be rounded. */
export function toDouble(respelt: string): number | undefined {
  const number = Number(respelt);
  if (!Number.isFinite(number) || (number === 0 && /^[^eE]*[1-9]/.test(respelt))) return undefined;
  if (Math.abs(number) <= Number.MAX_SAFE_INTEGER || !isWhole(respelt)) return number;
  return BigInt(number) === BigInt(respelt) ? number : undefined;
}

/** The exact integer, as a number where that is safe, or undefined if there is a fraction or it is far too long. */
export function toInteger(respelt: string): number | bigint | undefined {
  if (respelt.length <= 15 && isWhole(respelt)) return Number(respelt) || 0;
  const [, sign, whole, fraction = '', exponent = '0'] = /^(-?)(\d*)(?:\.(\d+))?(?:[eE](.+))?$/.exec(respelt)!;
  const point = whole!.length + Number(exponent);
  if (point > 40) return undefined;
  const digits = (whole + fraction).padEnd(point, '0');
  if (/[1-9]/.test(digits.slice(Math.max(point, 0)))) return undefined;
  return narrowInteger(BigInt(`${sign}0${digits.slice(0, Math.max(point, 0))}`));
}
