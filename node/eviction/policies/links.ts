import assert from 'node:assert/strict';
import type { Slot } from '../../storage/slabs.ts';

// A slot's row is four words, and so within one cache line. The last word holds the weight above the tag.
const PREVIOUS = 0;
const NEXT = 1;
const HASH = 2;
const WEIGHT_AND_TAG = 3;
const ROW_WORDS = 4;

const TAG_BITS = 3;
const TAG_MASK = (1 << TAG_BITS) - 1;
const CHUNK_BITS = 12;
const CHUNK_SLOTS = 1 << CHUNK_BITS;

export const MAX_WEIGHT = 2 ** (32 - TAG_BITS) - 1;

/** The tag of a slot that is in none of its policy's queues. */
export const UNQUEUED = TAG_MASK;

function rowOf(slot: Slot): number {
  return ROW_WORDS * (slot & (CHUNK_SLOTS - 1));
}

/** What the policies of a node keep about each slot: its neighbours, its key's hash, its weight and its queue's tag. */
export class Links {
  readonly #chunks: (Int32Array | undefined)[] = [];
  readonly #claimsByChunk: number[] = [];
  #chunkCount = 0;
  /** Kept so that a chunk whose only slot comes and goes is not allocated each time. */
  #spare: Int32Array | undefined;

  /** Bytes held, the spare chunk included. */
  get bytes(): number {
    return (this.#chunkCount + (this.#spare ? 1 : 0)) * CHUNK_SLOTS * ROW_WORDS * Int32Array.BYTES_PER_ELEMENT;
  }

  /** Whether the slot belongs to some policy. */
  has(slot: Slot): boolean {
    const chunk = this.#chunks[slot >>> CHUNK_BITS];
    return chunk !== undefined && chunk[rowOf(slot) + WEIGHT_AND_TAG] !== 0;
  }

  claim(slot: Slot, hash: number, weight: number): void {
    assert(!this.has(slot), 'A slot belongs to one policy at a time');
    assert(weight >= 1 && weight <= MAX_WEIGHT);
    const index = slot >>> CHUNK_BITS;
    const chunk = this.#chunks[index] ?? this.#allocate(index);
    this.#claimsByChunk[index]!++;
    chunk[rowOf(slot) + HASH] = hash;
    chunk[rowOf(slot) + WEIGHT_AND_TAG] = (weight << TAG_BITS) | UNQUEUED;
  }

  release(slot: Slot): void {
    assert(this.has(slot), 'The slot belongs to no policy');
    this.#write(slot, WEIGHT_AND_TAG, 0);
    const index = slot >>> CHUNK_BITS;
    if (--this.#claimsByChunk[index]! > 0) return;
    this.#spare = this.#chunks[index];
    this.#chunks[index] = undefined;
    this.#chunkCount--;
  }

  previous(slot: Slot): Slot {
    return this.#read(slot, PREVIOUS) as Slot;
  }

  next(slot: Slot): Slot {
    return this.#read(slot, NEXT) as Slot;
  }

  hash(slot: Slot): number {
    return this.#read(slot, HASH);
  }

  weight(slot: Slot): number {
    return this.#read(slot, WEIGHT_AND_TAG) >>> TAG_BITS;
  }

  tag(slot: Slot): number {
    const word = this.#read(slot, WEIGHT_AND_TAG);
    if (word === 0) assert.fail('The slot belongs to no policy');
    return word & TAG_MASK;
  }

  setPrevious(slot: Slot, previous: Slot): void {
    this.#write(slot, PREVIOUS, previous);
  }

  setNext(slot: Slot, next: Slot): void {
    this.#write(slot, NEXT, next);
  }

  setWeight(slot: Slot, weight: number): void {
    assert(weight >= 1 && weight <= MAX_WEIGHT);
    this.#write(slot, WEIGHT_AND_TAG, (weight << TAG_BITS) | this.tag(slot));
  }

  setTag(slot: Slot, tag: number): void {
    this.#write(slot, WEIGHT_AND_TAG, (this.#read(slot, WEIGHT_AND_TAG) & ~TAG_MASK) | tag);
  }

  #read(slot: Slot, field: number): number {
    return this.#chunks[slot >>> CHUNK_BITS]![rowOf(slot) + field]!;
  }

  #write(slot: Slot, field: number, word: number): void {
    this.#chunks[slot >>> CHUNK_BITS]![rowOf(slot) + field] = word;
  }

  #allocate(index: number): Int32Array {
    while (this.#chunks.length <= index) {
      this.#chunks.push(undefined);
      this.#claimsByChunk.push(0);
    }
    const chunk = this.#spare ?? new Int32Array(CHUNK_SLOTS * ROW_WORDS);
    this.#spare = undefined;
    this.#chunks[index] = chunk;
    this.#chunkCount++;
    return chunk;
  }
}
