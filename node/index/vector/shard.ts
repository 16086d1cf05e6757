import type { VectorMapping } from '../../../proto/schema/mapping.ts';
import { IntList } from '../int-list.ts';
import { NativeGraph, type Usearch } from './native-graph.ts';
import { NO_SLOT } from './slot-lists.ts';
import { VectorSet } from './vector-set.ts';

/**
 * When it fills up, usearch doubles and rehashes a table in one go, at about 50 ns a node. It does so last at 87,381
 * nodes, and would again at 174,762.
 */
const MOST_NODES = 174_000;
/** The least beam of a search. It finds 98% of the nearest ten in a shapeless cloud of 10,000 in 128 dimensions. */
const BEAM = 256;
/** The time of a search grows faster than its beam, and a wider one than this is no quicker than a scan. */
const WIDEST_BEAM = 16_384;
/** A unit of beam costs about as much as scoring this many vectors. */
const SCORES_PER_BEAM = 4;

/**
 * A part of a `VectorGraph`. Each node is a distinct vector, with the first of the slots that have it. A node without
 * slots is dead: searches still pass through it, and it lives again if its vector comes back.
 */
export class Shard {
  readonly id: number;
  /** A second copy, since usearch does not give vectors back. */
  readonly vectors: VectorSet;
  readonly #graph: NativeGraph;
  readonly #firstSlots = new IntList();
  #live = 0;
  #sweep = 0;

  constructor(id: number, usearch: Usearch, mapping: VectorMapping) {
    this.id = id;
    this.vectors = new VectorSet(mapping);
    this.#graph = new NativeGraph(usearch, mapping);
  }

  get live(): number {
    return this.#live;
  }

  get dead(): number {
    return this.vectors.size - this.#live;
  }

  get full(): boolean {
    return this.vectors.size >= MOST_NODES;
  }

  get bytes(): number {
    return this.vectors.bytes + this.vectors.size * this.#graph.bytesPerNode + this.#firstSlots.items.byteLength;
  }

  /** Returns a node that is dead until it is given a slot. */
  insert(vector: Float32Array): number {
    this.#graph.add(this.vectors.size, vector);
    this.#firstSlots.push(NO_SLOT);
    return this.vectors.add(vector);
  }

  firstSlot(node: number): number {
    return this.#firstSlots.items[node]!;
  }

  setFirstSlot(node: number, slot: number): void {
    this.#live += Number(slot !== NO_SLOT) - Number(this.firstSlot(node) !== NO_SLOT);
    this.#firstSlots.items[node] = slot;
  }

  /** There must be one. */
  anyLiveNode(): number {
    while (this.firstSlot(this.#sweep) === NO_SLOT) this.#sweep = (this.#sweep + 1) % this.vectors.size;
    return this.#sweep;
  }

  /** Live nodes among which the nearest `count` are likely to be: at least that many, or else all. */
  candidates(vector: Float32Array, count: number): number[] {
    // With some to spare, as the far end of a beam is the least exact, and the graph measures in single precision.
    const wanted = count + Math.min(count, BEAM);
    const widest = Math.min(this.#live / SCORES_PER_BEAM, WIDEST_BEAM);
    for (let beam = Math.max(BEAM, Math.ceil((wanted * this.vectors.size) / this.#live)); beam < widest; beam *= 4) {
      const found = this.#graph.search(vector, beam);
      const nodes: number[] = [];
      for (let i = 0; i < found.length && nodes.length < wanted; i++) {
        const node = Number(found[i]);
        if (this.firstSlot(node) !== NO_SLOT) nodes.push(node);
      }
      if (nodes.length >= count) return nodes;
    }
    const nodes: number[] = [];
    for (let node = 0; node < this.vectors.size; node++) if (this.firstSlot(node) !== NO_SLOT) nodes.push(node);
    return nodes;
  }
}
