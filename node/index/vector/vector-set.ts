import type { VectorMapping } from '../../../proto/schema/mapping.ts';
import { IntList } from '../int-list.ts';

const CHUNK_VECTORS = 256;
const BUCKET_BITS = 16;
/** A search gives up after this many vectors, so that no choice of them makes it slow. */
const PROBES = 12;
const MULTIPLIER = 0x9e3779b1 | 0;

/** Vectors numbered as they come, and found again by their content. It grows without copying them. */
export class VectorSet {
  readonly #dimension: number;
  readonly #Chunk: Int8ArrayConstructor | Float32ArrayConstructor;
  readonly #chunks: (Int8Array | Float32Array)[] = [];
  /** The latest vector of each bucket, and for each vector the one before it in its bucket. Both count from 1. */
  readonly #latest = new Int32Array(1 << BUCKET_BITS);
  readonly #earlier = new IntList();
  readonly #lent: Float32Array;
  /** The same memory as `#lent`. */
  readonly #bits: Int32Array;

  constructor({ dimension, element }: VectorMapping) {
    this.#dimension = dimension;
    this.#Chunk = element === 'byte' ? Int8Array : Float32Array;
    this.#lent = new Float32Array(dimension);
    this.#bits = new Int32Array(this.#lent.buffer);
  }

  get size(): number {
    return this.#earlier.length;
  }

  get bytes(): number {
    const chunkBytes = this.#chunks[0]?.byteLength ?? 0;
    return this.#chunks.length * chunkBytes + this.#latest.byteLength + this.#earlier.items.byteLength;
  }

  add(vector: Float32Array): number {
    const id = this.size;
    if (id % CHUNK_VECTORS === 0) this.#chunks.push(new this.#Chunk(CHUNK_VECTORS * this.#dimension));
    this.#stored(id).set(vector);
    const bucket = this.#bucketOf(vector);
    this.#earlier.push(this.#latest[bucket]!);
    this.#latest[bucket] = id + 1;
    return id;
  }

  /** Good until the next call of any method. */
  get(id: number): Float32Array {
    this.#lent.set(this.#stored(id));
    return this.#lent;
  }

  /** The number of an equal vector, or -1. On rare occasions it overlooks one. */
  find(vector: Float32Array): number {
    let id = this.#latest[this.#bucketOf(vector)]! - 1;
    for (let probes = 0; id >= 0 && probes < PROBES; probes++, id = this.#earlier.items[id]! - 1) {
      if (this.#stored(id).every((element: number, i: number) => element === vector[i])) return id;
    }
    return -1;
  }

  #stored(id: number): Int8Array | Float32Array {
    const start = (id % CHUNK_VECTORS) * this.#dimension;
    return this.#chunks[Math.floor(id / CHUNK_VECTORS)]!.subarray(start, start + this.#dimension);
  }

  #bucketOf(vector: Float32Array): number {
    const bits = this.#bits;
    this.#lent.set(vector);
    let hash = 0;
    for (let i = 0; i < bits.length; i++) hash = Math.imul(hash ^ (hash >>> 15) ^ bits[i]!, MULTIPLIER);
    return hash >>> (32 - BUCKET_BITS);
  }
}
