/** In the order in which they sort. Only JSON has the last two; a composite is the text of an object or an array. */
export const Kind = { null: 0, number: 1, bytes: 2, boolean: 3, composite: 4 } as const;
export type Kind = (typeof Kind)[keyof typeof Kind];

export const NO_BYTES: Buffer = Buffer.alloc(0);

/**
 * A register that holds one value. A scan overwrites the same few for every entry, and so allocates nothing.
 * A schema's booleans and enums are numbers; strings are their UTF-8 bytes, left where they lie.
 */
export class Value {
  kind: Kind = Kind.null;
  /** Whether it stands in for an absent field, as proto3's zero or `indexNullAs`, and so also counts as null. */
  implied = false;
  /** The double nearest to the value. */
  number = Number.NaN;
  /** What an integer beyond 2^53 exceeds `number` by, so that it is exact without being a bigint. */
  residual = Number.NaN;
  bytes = NO_BYTES;
  start = 0;
  end = 0;

  static of(content: number | bigint | Buffer): Value {
    const value = new Value();
    if (typeof content === 'number') value.setNumber(content);
    else if (typeof content === 'bigint') value.setInteger(content);
    else value.setBytes(content, 0, content.length);
    return value;
  }

  setNull(): void {
    this.kind = Kind.null;
    this.implied = false;
  }

  setNumber(number: number, residual = 0): void {
    this.kind = Kind.number;
    this.implied = false;
    this.number = number;
    this.residual = residual;
  }

  /** Exact up to 2^106, which no sum of 64-bit fields reaches. */
  setInteger(integer: bigint): void {
    const nearest = Number(integer);
    this.setNumber(nearest, Number.isFinite(nearest) ? Number(integer - BigInt(nearest)) : 0);
  }

  setBytes(bytes: Buffer, start: number, end: number): void {
    this.kind = Kind.bytes;
    this.implied = false;
    this.bytes = bytes;
    this.start = start;
    this.end = end;
  }

  setBoolean(boolean: boolean): void {
    this.setNumber(Number(boolean));
    this.kind = Kind.boolean;
  }

  setComposite(bytes: Buffer, start: number, end: number): void {
    this.setBytes(bytes, start, end);
    this.kind = Kind.composite;
  }

  /** Shares the other's bytes. */
  assign(other: Value): void {
    const { kind } = other;
    if (hasBytes(kind)) this.setBytes(other.bytes, other.start, other.end);
    else if (kind !== Kind.null) this.setNumber(other.number, other.residual);
    this.kind = kind;
    this.implied = other.implied;
  }

  /** The string in its bytes. */
  toText(): string {
    return this.bytes.toString('utf8', this.start, this.end);
  }
}

export function hasBytes(kind: Kind): boolean {
  return kind === Kind.bytes || kind === Kind.composite;
}

/** The value if it is a number that a double holds exactly, and otherwise NaN. */
export function plainNumberOf({ kind, number, residual }: Value): number {
  return kind === Kind.number && residual === 0 ? number : Number.NaN;
}

/** Whether some integer type of Protobuf holds it. */
export function fits64Bits(integer: bigint): boolean {
  return integer >= -(2n ** 63n) && integer < 2n ** 64n;
}

/** Orders two values, neither null. NaN equals itself and follows every other number; -0 equals 0. */
export function compare(a: Value, b: Value): number {
  if (a.kind !== b.kind) return a.kind - b.kind;
  if (hasBytes(a.kind)) return compareBytes(a, b);
  if (a.number < b.number) return -1;
  if (a.number > b.number) return 1;
  if (a.number === b.number) return a.residual === b.residual ? 0 : a.residual < b.residual ? -1 : 1;
  return Number(Number.isNaN(a.number)) - Number(Number.isNaN(b.number));
}

/** From the end, where strings that are alike tend to differ. */
export function hasSameBytes(a: Value, b: Value): boolean {
  const length = a.end - a.start;
  if (length !== b.end - b.start) return false;
  for (let i = length - 1; i >= 0; i--) if (a.bytes[a.start + i] !== b.bytes[b.start + i]) return false;
  return true;
}

function compareBytes(a: Value, b: Value): number {
  const { bytes: left, start: leftStart } = a;
  const { bytes: right, start: rightStart } = b;
  const shared = Math.min(a.end - leftStart, b.end - rightStart);
  for (let i = 0; i < shared; i++) {
    const difference = left[leftStart + i]! - right[rightStart + i]!;
    if (difference !== 0) return difference;
  }
  return a.end - leftStart - (b.end - rightStart);
}
