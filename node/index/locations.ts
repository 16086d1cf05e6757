import type { Slot } from '../storage/slabs.ts';
import { MAX_RUN_DOCS, type Stamp } from './run.ts';

const CHUNK_BITS = 10;
const CHUNK_MASK = (1 << CHUNK_BITS) - 1;

// The words of a slot. All are Infinity while it holds no entry of this cache.
const PLACE = 0;
const BORN = 1;
const CHANGED = 2;
const WORDS = 3;

/** For each slot of one cache: the document that stands for its entry, and when the entry came and last changed. */
export class Locations {
  readonly #chunks: (Float64Array | undefined)[] = [];
  readonly #used: number[] = [];
  /** Kept so that a chunk whose only slot comes and goes is not allocated each time. */
  #spare: Float64Array | undefined;

  get bytes(): number {
    return this.#chunks.reduce((sum, chunk) => sum + (chunk?.byteLength ?? 0), 0);
  }

  runIdOf(slot: Slot): number {
    return Math.floor(this.#word(slot, PLACE) / MAX_RUN_DOCS);
  }

  docOf(slot: Slot): number {
    return (this.#word(slot, PLACE) % MAX_RUN_DOCS) | 0;
  }

  bornAt(slot: Slot): Stamp {
    return this.#word(slot, BORN);
  }

  changedAt(slot: Slot): Stamp {
    return this.#word(slot, CHANGED);
  }

  /** The slot has a new entry, or its entry a new value. */
  write(slot: Slot, now: Stamp): void {
    const index = slot >>> CHUNK_BITS;
    const chunk = this.#chunks[index] ?? this.#allocate(index);
    const at = WORDS * (slot & CHUNK_MASK);
    chunk[at + CHANGED] = now;
    if (chunk[at + BORN] !== Infinity) return;
    chunk[at + BORN] = now;
    this.#used[index]!++;
  }

  place(slot: Slot, runId: number, doc: number): void {
    this.#chunks[slot >>> CHUNK_BITS]![WORDS * (slot & CHUNK_MASK) + PLACE] = runId * MAX_RUN_DOCS + doc;
  }

  free(slot: Slot): void {
    const index = slot >>> CHUNK_BITS;
    const at = WORDS * (slot & CHUNK_MASK);
    this.#chunks[index]!.fill(Infinity, at, at + WORDS);
    if (--this.#used[index]! > 0) return;
    this.#spare = this.#chunks[index];
    this.#chunks[index] = undefined;
  }

  #word(slot: Slot, word: number): number {
    const chunk = this.#chunks[slot >>> CHUNK_BITS];
    return chunk === undefined ? Infinity : chunk[WORDS * (slot & CHUNK_MASK) + word]!;
  }

  #allocate(index: number): Float64Array {
    while (this.#chunks.length <= index) {
      this.#chunks.push(undefined);
      this.#used.push(0);
    }
    const chunk = this.#spare ?? new Float64Array(WORDS << CHUNK_BITS).fill(Infinity);
    this.#spare = undefined;
    this.#chunks[index] = chunk;
    return chunk;
  }
}
