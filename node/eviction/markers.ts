import type { Slot } from '../storage/slabs.ts';

/** Where an entry stands. From `marked` on, its policy has given it up as a victim. */
export const Standing = {
  /** This node cannot evict it. */
  none: 0,
  inLine: 1,
  /** Marked for eviction. */
  marked: 2,
  /** It was used while marked, and goes back in line at the end of the turn. */
  reprieved: 3,
  locked: 4,
  vetoed: 5,
  pinned: 6,
  /** Its eviction is in the log. */
  leaving: 7,
} as const;
export type Standing = (typeof Standing)[keyof typeof Standing];

// A slot's word: its standing (3 bits), its region (8) and its segment.
const STANDING_MASK = 7;
const REGION_SHIFT = 3;
const REGION_MASK = 255;
const SEGMENT_SHIFT = 11;

const CHUNK_BITS = 12;
const CHUNK_MASK = (1 << CHUNK_BITS) - 1;

/** What is noted on each entry that this node may evict. Unlike a policy, it is never behind the entries. */
export class Markers {
  readonly #chunks: (Int32Array | undefined)[] = [];
  readonly #claimsByChunk: number[] = [];
  /** Kept so that a chunk whose only slot comes and goes is not allocated each time. */
  #spare: Int32Array | undefined;

  standing(slot: Slot): Standing {
    return (this.#word(slot) & STANDING_MASK) as Standing;
  }

  region(slot: Slot): number {
    return (this.#word(slot) >>> REGION_SHIFT) & REGION_MASK;
  }

  segment(slot: Slot): number {
    return this.#word(slot) >>> SEGMENT_SHIFT;
  }

  claim(slot: Slot, region: number, segment: number): void {
    const index = slot >>> CHUNK_BITS;
    const chunk = this.#chunks[index] ?? this.#allocate(index);
    chunk[slot & CHUNK_MASK] = Standing.inLine | (region << REGION_SHIFT) | (segment << SEGMENT_SHIFT);
    this.#claimsByChunk[index]!++;
  }

  set(slot: Slot, standing: Standing): void {
    const chunk = this.#chunks[slot >>> CHUNK_BITS]!;
    chunk[slot & CHUNK_MASK] = (chunk[slot & CHUNK_MASK]! & ~STANDING_MASK) | standing;
  }

  release(slot: Slot): void {
    const index = slot >>> CHUNK_BITS;
    this.#chunks[index]![slot & CHUNK_MASK] = 0;
    if (--this.#claimsByChunk[index]! > 0) return;
    this.#spare = this.#chunks[index];
    this.#chunks[index] = undefined;
  }

  #word(slot: Slot): number {
    const chunk = this.#chunks[slot >>> CHUNK_BITS];
    return chunk === undefined ? 0 : chunk[slot & CHUNK_MASK]!;
  }

  #allocate(index: number): Int32Array {
    while (this.#chunks.length <= index) {
      this.#chunks.push(undefined);
      this.#claimsByChunk.push(0);
    }
    const chunk = this.#spare ?? new Int32Array(1 << CHUNK_BITS);
    this.#spare = undefined;
    this.#chunks[index] = chunk;
    return chunk;
  }
}
