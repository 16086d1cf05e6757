import { Pace } from '../query/results/pace.ts';
import { ByteStrings } from './byte-strings.ts';
import type { DictionaryArrays } from './dictionary.ts';

const MULTIPLIER = 0x9e3779b1 | 0;

/** Numbers distinct byte strings as they are first seen, without making an object of any. */
export class TermTable {
  readonly #seed: number;
  readonly #terms = new ByteStrings();
  /** Pairs of hash and id + 1, at most half of them in use. */
  #buckets = new Int32Array(2 * 32);

  /** `seed` is secret, so that nobody can choose terms that collide. */
  constructor(seed: number) {
    this.#seed = seed;
  }

  get size(): number {
    return this.#terms.size;
  }

  intern(bytes: Uint8Array, start: number, end: number): number {
    let hash = this.#seed;
    for (let i = start; i < end; i++) hash = Math.imul(hash ^ (hash >>> 15), MULTIPLIER) + bytes[i]!;
    hash = Math.imul(hash ^ (hash >>> 15), MULTIPLIER);
    hash ^= hash >>> 16;
    const buckets = this.#buckets;
    const mask = buckets.length - 2;
    let at = (hash << 1) & mask;
    for (; buckets[at + 1] !== 0; at = (at + 2) & mask) {
      if (buckets[at] === hash && this.#holds(buckets[at + 1]! - 1, bytes, start, end)) return buckets[at + 1]! - 1;
    }
    this.#terms.push(bytes, start, end);
    const { size } = this;
    buckets[at] = hash;
    buckets[at + 1] = size;
    if (4 * size > buckets.length) this.#grow();
    return size - 1;
  }

  /** The dictionary of all the terms, and the ordinal there of each id. */
  *sort(): Generator<void, { dictionary: DictionaryArrays; ordinals: Int32Array }> {
    const order = yield* this.#terms.sort();
    const { bytes, size } = this.#terms;
    const starts = this.#terms.starts.items;
    const [terms, termStarts, ordinals] = [
      new Uint8Array(starts[size]!),
      new Int32Array(size + 1),
      new Int32Array(size),
    ];
    const pace = new Pace();
    for (let ordinal = 0, to = 0; ordinal < size; ordinal++) {
      const id = order[ordinal]!;
      ordinals[id] = ordinal;
      for (let from = starts[id]!; from < starts[id + 1]!; from++) terms[to++] = bytes[from]!;
      termStarts[ordinal + 1] = to;
      if (pace.due(1, starts[id + 1]! - starts[id]!)) yield;
    }
    return { dictionary: { terms, termStarts }, ordinals };
  }

  #holds(id: number, other: Uint8Array, start: number, end: number): boolean {
    const { bytes, starts } = this.#terms;
    let at = starts.items[id]!;
    if (starts.items[id + 1]! - at !== end - start) return false;
    for (let i = start; i < end; i++) if (bytes[at++] !== other[i]) return false;
    return true;
  }

  #grow(): void {
    const old = this.#buckets;
    const buckets = new Int32Array(2 * old.length);
    const mask = buckets.length - 2;
    for (let from = 0; from < old.length; from += 2) {
      if (old[from + 1] === 0) continue;
      let at = (old[from]! << 1) & mask;
      while (buckets[at + 1] !== 0) at = (at + 2) & mask;
      buckets[at] = old[from]!;
      buckets[at + 1] = old[from + 1]!;
    }
    this.#buckets = buckets;
  }
}
