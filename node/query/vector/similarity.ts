import type { VectorMapping } from '../../../proto/schema/mapping.ts';
import { isZero } from './vector-reader.ts';

/** Twice the greatest product of two signed bytes. */
const BYTE_PRODUCT_RANGE = 32_768;

/** Why the field cannot be searched for this vector, as a sentence. */
export function objectionTo(mapping: VectorMapping, vector: ArrayLike<number>): string | undefined {
  const { field, dimension, element, similarity } = mapping;
  if (vector.length !== dimension) {
    return `The vectors of '${field.name}' have ${dimension} dimensions, and this one has ${vector.length}.`;
  }
  for (let i = 0; i < dimension; i++) {
    const number = vector[i]!;
    if (element === 'byte' && !(Number.isInteger(number) && number >= -128 && number <= 127)) {
      return `The vectors of '${field.name}' hold whole numbers from -128 to 127, and element ${i + 1} is ${number}.`;
    }
    if (!Number.isFinite(Math.fround(number))) {
      return `The vectors of '${field.name}' hold finite 32-bit floats, and element ${i + 1} is ${number}.`;
    }
  }
  if (similarity === 'COSINE' && isZero(Float32Array.from(vector))) {
    return `The vectors of '${field.name}' are compared by COSINE, and a vector of zeros has no direction.`;
  }
  return undefined;
}

/**
 * Scores vectors against a query by Lucene's formulas: never negative, and higher for the nearer. The sums are in
 * double precision, where no finite floats overflow or vanish.
 */
export function scorer(mapping: VectorMapping, query: Float32Array): (vector: Float32Array) => number {
  const target = Float64Array.from(query);
  switch (mapping.similarity) {
    case 'L2':
      return (vector) => 1 / (1 + squaredDistance(target, vector));
    case 'COSINE': {
      const squaredLength = dot(target, query);
      return (vector) => Math.min(Math.max((1 + cosine(target, squaredLength, vector)) / 2, 0), 1);
    }
    case 'INNER_PRODUCT':
      if (mapping.element === 'byte')
        return (vector) => 0.5 + dot(target, vector) / (BYTE_PRODUCT_RANGE * query.length);
      return (vector) => Math.max((1 + dot(target, vector)) / 2, 0);
    case 'MAX_INNER_PRODUCT':
      return (vector) => {
        const product = dot(target, vector);
        return product < 0 ? 1 / (1 - product) : product + 1;
      };
  }
}

// The loops keep several sums, so that an addition need not wait for the one before.

function dot(a: Float64Array, b: Float32Array): number {
  const { length } = a;
  let sum0 = 0;
  let sum1 = 0;
  let sum2 = 0;
  let sum3 = 0;
  let i = 0;
  for (; i + 3 < length; i += 4) {
    sum0 += a[i]! * b[i]!;
    sum1 += a[i + 1]! * b[i + 1]!;
    sum2 += a[i + 2]! * b[i + 2]!;
    sum3 += a[i + 3]! * b[i + 3]!;
  }
  for (; i < length; i++) sum0 += a[i]! * b[i]!;
  return sum0 + sum1 + (sum2 + sum3);
}

function squaredDistance(a: Float64Array, b: Float32Array): number {
  const { length } = a;
  let sum0 = 0;
  let sum1 = 0;
  let i = 0;
  for (; i + 3 < length; i += 4) {
    const gap0 = a[i]! - b[i]!;
    const gap1 = a[i + 1]! - b[i + 1]!;
    const gap2 = a[i + 2]! - b[i + 2]!;
    const gap3 = a[i + 3]! - b[i + 3]!;
    sum0 += gap0 * gap0 + gap1 * gap1;
    sum1 += gap2 * gap2 + gap3 * gap3;
  }
  for (; i < length; i++) sum0 += (a[i]! - b[i]!) ** 2;
  return sum0 + sum1;
}

function cosine(a: Float64Array, squaredLengthOfA: number, b: Float32Array): number {
  const { length } = a;
  let product = 0;
  let squaredLength = 0;
  let i = 0;
  for (; i + 1 < length; i += 2) {
    const first = b[i]!;
    const second = b[i + 1]!;
    product += a[i]! * first + a[i + 1]! * second;
    squaredLength += first * first + second * second;
  }
  if (i < length) {
    product += a[i]! * b[i]!;
    squaredLength += b[i]! * b[i]!;
  }
  return product / Math.sqrt(squaredLengthOfA * squaredLength);
}
