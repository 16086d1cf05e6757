const INT32 = [-(2n ** 31n), 2n ** 31n - 1n] as const;
const UINT32 = [0n, 2n ** 32n - 1n] as const;
const INT64 = [-(2n ** 63n), 2n ** 63n - 1n] as const;
const UINT64 = [0n, 2n ** 64n - 1n] as const;

/** The least and the greatest value of each integer type. */
export const integerRanges = {
  int32: INT32,
  sint32: INT32,
  sfixed32: INT32,
  uint32: UINT32,
  fixed32: UINT32,
  int64: INT64,
  sint64: INT64,
  sfixed64: INT64,
  uint64: UINT64,
  fixed64: UINT64,
};

export type IntegerType = keyof typeof integerRanges;
export type ScalarType = IntegerType | 'double' | 'float' | 'bool' | 'string' | 'bytes';

export function isIntegerType(name: string): name is IntegerType {
  return Object.hasOwn(integerRanges, name);
}

export function isScalarType(name: string): name is ScalarType {
  return isIntegerType(name) || ['double', 'float', 'bool', 'string', 'bytes'].includes(name);
}

/** A number when that is exact, otherwise the bigint. */
export function narrowInteger(value: bigint): number | bigint {
  const number = Number(value);
  return Number.isSafeInteger(number) ? number : value;
}
