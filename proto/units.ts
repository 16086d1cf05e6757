import { InvalidArgumentError } from './errors.ts';
import { limits } from './limits.ts';

/** Milliseconds, or text such as `'250ms'`, `'90s'`, `'1h30m'` or `'400d'`. `'never'`, `Infinity` and -1 mean no end. */
export type Duration = number | string;

/** Bytes, or text such as `'512KB'`, `'64MiB'` or `'1.5GB'`. */
export type Size = number | string;

/** A duration without end. It is a number so that it travels and is stored like any other. */
export const NEVER = 2 ** 47;

const MILLISECONDS: Readonly<Record<string, number>> = { ms: 1, s: 1000, m: 60_000, h: 3_600_000, d: 86_400_000 };
const SIZE_PREFIXES = 'kmgt';
const MAX_TEXT_LENGTH = 64;

/** Whole milliseconds from 1 up, or `NEVER`. */
export function parseDuration(duration: Duration, name: string): number {
  if (duration === 'never' || duration === Infinity || duration === -1 || duration === NEVER) return NEVER;
  const ms = typeof duration === 'string' ? millisecondsIn(duration) : duration;
  if (typeof ms === 'number' && ms > 0 && ms <= limits.durationMs) return Math.max(1, Math.round(ms));
  throw new InvalidArgumentError(
    `'${name}' must be from 1 ms to 1,000 years, as milliseconds or as text such as '90s' or '1h30m', or 'never'; ` +
      `not ${shown(duration)}.`,
  );
}

export function parseSize(size: Size, name: string, min = 1): number {
  const bytes = typeof size === 'string' ? bytesIn(size) : size;
  if (typeof bytes === 'number' && bytes >= min && bytes <= Number.MAX_SAFE_INTEGER) return Math.floor(bytes);
  throw new InvalidArgumentError(
    `'${name}' must be a number of bytes from ${min} up, or text such as '64MB' or '1GiB'; not ${shown(size)}.`,
  );
}

function millisecondsIn(text: string): number {
  if (text.length > MAX_TEXT_LENGTH) return NaN;
  let total = 0;
  const rest = text.replace(/(\d+(?:\.\d+)?) ?(ms|[smhd]) ?/gy, (_, amount: string, unit: string) => {
    total += Number(amount) * MILLISECONDS[unit]!;
    return '';
  });
  return rest === '' ? total : NaN;
}

function bytesIn(text: string): number {
  const match = /^(\d{1,16}(?:\.\d{1,16})?) ?(?:([kmgt])(i?)b|b)?$/i.exec(text);
  if (match === null) return NaN;
  const [, amount, prefix, binary] = match;
  return Number(amount) * (binary ? 1024 : 1000) ** (prefix ? SIZE_PREFIXES.indexOf(prefix.toLowerCase()) + 1 : 0);
}

function shown(value: unknown): string {
  return typeof value === 'string' ? `'${value.slice(0, MAX_TEXT_LENGTH)}'` : String(value);
}

/** Whether an operation may have it for a lifespan, a max-idle or a pin. */
export function isDuration(ms: number): boolean {
  return ms <= limits.durationMs || ms === NEVER;
}
