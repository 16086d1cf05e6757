import { createRequire } from 'node:module';
import type { Index } from 'usearch';
import type { VectorMapping } from '../../../proto/schema/mapping.ts';

export type Usearch = typeof import('usearch');

/** Sums of products of such elements stay finite in single precision. */
const GREATEST_ELEMENT = 1e15;
/** The key, the upper levels and the tables that usearch keeps for a node, as measured. */
const NODE_OVERHEAD_BYTES = 80;
const THREADS = 1;

/** Undefined on a platform that it has no binary for. */
export function loadUsearch(): Usearch | undefined {
  try {
    return createRequire(import.meta.url)('usearch');
  } catch {
    return undefined;
  }
}

/**
 * An HNSW graph whose nodes are numbered as they come, and stay. The `remove` of usearch is no use: under churn it
 * loses track of keys, which then stay in the results for good. Its memory is freed when the garbage collector finds it.
 */
export class NativeGraph {
  readonly bytesPerNode: number;
  readonly #index: Index;
  readonly #normalizes: boolean;
  readonly #key = new BigUint64Array(1);
  readonly #prepared: Float32Array;

  constructor({ Index, MetricKind, ScalarKind }: Usearch, mapping: VectorMapping) {
    const { dimension, element, similarity, maxConnections, beamWidth } = mapping;
    // Between unit vectors distance ranks as the angle does, and tells small angles apart better than a cosine near 1.
    this.#normalizes = similarity === 'COSINE';
    const metric = similarity === 'L2' || this.#normalizes ? MetricKind.L2sq : MetricKind.IP;
    // Its 8-bit form scales every vector to one length, whereas bfloat16 holds a byte exactly.
    const scalar = element === 'byte' ? ScalarKind.BF16 : ScalarKind.F32;
    // A search is as wide as the greater of this last setting and the count that it asks for.
    this.#index = new Index(dimension, metric, scalar, Math.max(maxConnections, 2), beamWidth, 1);
    this.#prepared = new Float32Array(dimension);
    this.bytesPerNode = dimension * (element === 'byte' ? 2 : 4) + 8 * maxConnections + NODE_OVERHEAD_BYTES;
  }

  add(node: number, vector: Float32Array): void {
    this.#key[0] = BigInt(node);
    this.#index.add(this.#key, this.#prepare(vector), THREADS);
  }

  /** Up to `beam` nodes, the nearest first. A few nodes may be out of reach of any beam. */
  search(vector: Float32Array, beam: number): BigUint64Array {
    return this.#index.search(this.#prepare(vector), beam, THREADS).keys;
  }

  #prepare(vector: Float32Array): Float32Array {
    const prepared = this.#prepared;
    const scale = this.#normalizes ? 1 / lengthOf(vector) : 1;
    for (let i = 0; i < prepared.length; i++) {
      prepared[i] = Math.min(Math.max(vector[i]! * scale, -GREATEST_ELEMENT), GREATEST_ELEMENT);
    }
    return prepared;
  }
}

function lengthOf(vector: Float32Array): number {
  let sum = 0;
  for (let i = 0; i < vector.length; i++) sum += vector[i]! * vector[i]!;
  return Math.sqrt(sum);
}
