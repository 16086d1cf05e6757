import type { SeededRandom } from '../world/random.ts';

/** What a value is compared by. The ranks of one type are ordered by `<`, except that NaN comes last. */
export type Rank = number | bigint | string;

/** A type whose values are compared whole. They are drawn in a form that `put` takes and a query gives back. */
export interface Scalar {
  readonly name: string;
  readonly family: 'integer' | 'real' | 'decimal' | 'string' | 'other';
  /** What an absent proto3 field without `optional` reads as. A common type is a message, and has none. */
  readonly zero?: unknown;
  readonly extremes: readonly unknown[];
  /** Ordinary values, one for each whole number. */
  nth(n: number): unknown;
  rank(value): Rank;
}

export const COLOURS = { GREY: 0, RED: 5, GREEN: 2, BLUE: -3, WHITE: 1000 };
/** The rank of a big number counts millionths. */
export const DECIMAL_PLACES = 6;

const COMMON = 'org.infinispan.protostream.commons';
const DAY_MS = 86_400_000;
const WORDS = ['ant', 'Ant', 'ANT', 'anthill', 'bee', 'Bée', 'b', 'zoo', 'a long prefix that many share'];

const same = <T>(value: T) => value;
const iso = (ms: number) => new Date(ms).toISOString();
export const bytesOf = (value) => Buffer.from(value).toString('latin1');

function integer(name: string): Scalar {
  const bits = name.endsWith('64') ? 64n : 32n;
  const signed = !/^(uint|fixed)/.test(name);
  const [least, most] = signed ? [-(2n ** (bits - 1n)), 2n ** (bits - 1n) - 1n] : [0n, 2n ** bits - 1n];
  const edges = [least, least + 1n, -(2n ** 53n) - 1n, 0n, 127n, 128n, 2n ** 53n, 2n ** 53n + 1n, most - 1n, most];
  const extremes = edges.filter((it) => it >= least && it <= most);
  return { name, family: 'integer', zero: 0, extremes, nth: signed ? same : Math.abs, rank: BigInt };
}

function real(name: string, round: (value: number) => number, edges: number[]): Scalar {
  const extremes = [Number.NaN, Infinity, -Infinity, -0, 0, 0.1, ...edges];
  return { name, family: 'real', zero: 0, extremes, nth: (n) => n / 5, rank: (value) => round(value) + 0 };
}

function millionths(value): bigint {
  const [whole, fraction = ''] = String(value).split('.');
  return BigInt(whole + fraction.padEnd(DECIMAL_PLACES, '0'));
}

function common(name: string, family: Scalar['family'], extremes, nth: Scalar['nth'], rank: Scalar['rank']): Scalar {
  return { name: `${COMMON}.${name}`, family, extremes, nth, rank };
}

export const INT32 = integer('int32');

export const STRING: Scalar = {
  name: 'string',
  family: 'string',
  zero: '',
  // The last two are ordered one way by code point, and the other way in UTF-16.
  extremes: ['', ' ', '\0', 'a\0', "it's", '100%', 'a_b', 'a\\b', 'Straße', 'x'.repeat(300), '\uff21', '😀'],
  nth: (n) => WORDS[Math.abs(n) % WORDS.length] + (n >= 0 && n < WORDS.length ? '' : Math.trunc(n / WORDS.length)),
  rank: bytesOf,
};

export const BYTES: Scalar = {
  name: 'bytes',
  family: 'other',
  zero: Buffer.alloc(0),
  extremes: [[], [0], [0, 0], [255], [255, 0], [255, 255]].map((bytes) => Buffer.from(bytes)),
  nth: (n) => Buffer.from([n >> 4, n & 15]),
  rank: bytesOf,
};

export const ENUM: Scalar = {
  name: 'Colour',
  family: 'other',
  zero: 'GREY',
  extremes: ['GREY'],
  nth: (n) => Object.keys(COLOURS).at(n % 5),
  rank: (name) => COLOURS[name],
};

export const SCALARS: readonly Scalar[] = [
  INT32,
  ...['sint32', 'sfixed32', 'uint32', 'fixed32', 'int64', 'sint64', 'sfixed64', 'uint64', 'fixed64'].map(integer),
  real('double', same, [5e-324, 1e300, -1e300, 2 ** 53]),
  real('float', Math.fround, [1e-45, 3.4e38, -3.4e38]),
  { name: 'bool', family: 'other', zero: false, extremes: [false], nth: (n) => n % 2 === 0, rank: Number },
  STRING,
  BYTES,
  ENUM,
  common('BigInteger', 'decimal', [0n, 15n, -15n, 10n ** 30n, -(10n ** 30n) - 5n], BigInt, millionths),
  common(
    'BigDecimal',
    'decimal',
    ['0', '0.00', '2.2', '2.20', '2.195', '-2.195', '0.004', '-0.005', '123456789012345678901234567890.000001'],
    (n) => (n / 8).toFixed(3),
    millionths,
  ),
  common(
    'UUID',
    'other',
    ['00000000-0000-0000-0000-000000000000', 'ffffffff-ffff-ffff-ffff-ffffffffffff'],
    (n) => `${(n >>> 0).toString(16).padStart(8, '0')}-0000-4000-8000-00000000000${n & 7}`,
    same,
  ),
  common('Instant', 'other', [new Date(0), new Date(-1)], (n) => new Date(n * 1500), Number),
  common('Date', 'other', [new Date(0), new Date(-1)], (n) => new Date(n * 1500), Number),
  common('LocalDate', 'other', ['0001-01-01', '9999-12-31'], (n) => iso(n * DAY_MS).slice(0, 10), same),
  common('LocalTime', 'other', ['00:00:00', '23:59:59'], (n) => iso(n * 61_000).slice(11, 19), same),
  common('LocalDateTime', 'other', ['1969-12-31T23:59:59'], (n) => iso(n * 3_601_000).slice(0, 19), same),
];

/** `spread` is about how many ordinary values there are. */
export function drawScalar(type: Scalar, spread: number, random: SeededRandom): unknown {
  if (random.chance(0.12)) return random.pick(type.extremes);
  return type.nth(random.int(-Math.floor(spread / 4), spread));
}

export function compareRanks(a: Rank, b: Rank): number {
  if (Number.isNaN(a) || Number.isNaN(b)) return Number(Number.isNaN(a)) - Number(Number.isNaN(b));
  return a < b ? -1 : a > b ? 1 : 0;
}

/** As `indexNullAs` takes it, and as a query does between quotes. */
export function textOf(value: unknown): string {
  if (value instanceof Date) return value.toISOString();
  return Buffer.isBuffer(value) ? value.toString('base64') : String(value);
}

export function literalOf(value: unknown): string {
  const bare = typeof value === 'boolean' || typeof value === 'bigint' || Number.isFinite(value);
  return bare ? String(value) : `'${textOf(value).replaceAll("'", "''")}'`;
}
