import { createRequire } from 'node:module';
import type { Index } from 'usearch';
import type { VectorMapping } from '../../../proto/schema/mapping.ts';

type Usearch = typeof import('usearch');

/** An approximate index of the vectors of one field, by the slots of their entries. */
export class VectorGraph {
  readonly #mapping: VectorMapping;
  readonly #index: Index;

  /** Undefined where the native module cannot be loaded. */
  static open(mapping: VectorMapping): VectorGraph | undefined {
    try {
      return new VectorGraph(createRequire(import.meta.url)('usearch'), mapping);
    } catch {
      return undefined;
    }
  }

  private constructor({ Index, MetricKind, ScalarKind }: Usearch, mapping: VectorMapping) {
    const { dimension, similarity, maxConnections, beamWidth } = mapping;
    const metric = similarity === 'L2' ? MetricKind.L2sq : similarity === 'COSINE' ? MetricKind.Cos : MetricKind.IP;
    this.#mapping = mapping;
    this.#index = new Index(dimension, metric, ScalarKind.F32, maxConnections, beamWidth, 128);
  }

  get size(): number {
    return this.#index.size();
  }

  get bytes(): number {
    return this.size * (4 * this.#mapping.dimension + 8 * this.#mapping.maxConnections);
  }

  has(slot: number): boolean {
    return this.#index.contains(BigInt(slot)) === true;
  }

  add(slot: number, vector: Float32Array): void {
    this.remove(slot);
    this.#index.add(BigInt(slot), vector, 1);
  }

  remove(slot: number): void {
    if (this.has(slot)) this.#index.remove(BigInt(slot));
  }

  nearest(vector: Float32Array, count: number): Int32Array {
    return this.size === 0 ? new Int32Array(0) : Int32Array.from(this.#index.search(vector, count, 1).keys, Number);
  }

  close(): void {}
}
