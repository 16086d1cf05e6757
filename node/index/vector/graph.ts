import type { VectorMapping } from '../../../proto/schema/mapping.ts';
import { scorer } from '../../query/vector/similarity.ts';
import { loadUsearch, type Usearch } from './native-graph.ts';
import { Shard } from './shard.ts';
import { NO_SLOT, SlotLists } from './slot-lists.ts';

/** So few dead nodes are not worth a new shard. */
const TOLERATED_DEAD = 256;
/** More than one, so that shards are drained faster than churn wears them out. */
const MOVES_PER_INSERT = 2;

interface Candidate {
  readonly score: number;
  readonly firstSlot: number;
}

/**
 * An approximate index of the vectors of one field, by the slots of their entries.
 *
 * It is a list of HNSW graphs that only grow, each small enough to grow without a pause. Removal leaves a dead node.
 * Once most of a shard is dead, the rest is moved to the youngest a little at a time, and the shard is dropped.
 * Equal vectors share one node, since in HNSW they would link only to each other and trap a search.
 */
export class VectorGraph {
  readonly #usearch: Usearch;
  readonly #mapping: VectorMapping;
  readonly #slots = new SlotLists();
  /** From the youngest to the oldest. */
  #shards: Shard[] = [];
  #draining: Shard | undefined;
  #nextShardId = 0;
  #size = 0;

  /** Undefined where the native module cannot be loaded. */
  static open(mapping: VectorMapping): VectorGraph | undefined {
    const usearch = loadUsearch();
    return usearch && new VectorGraph(usearch, mapping);
  }

  private constructor(usearch: Usearch, mapping: VectorMapping) {
    this.#usearch = usearch;
    this.#mapping = mapping;
  }

  /** The number of slots. */
  get size(): number {
    return this.#size;
  }

  get bytes(): number {
    return this.#shards.reduce((sum, shard) => sum + shard.bytes, this.#slots.bytes);
  }

  has(slot: number): boolean {
    return this.#slots.has(slot);
  }

  /**
   * Takes a vector as `VectorReader` gives it, in place of any that the slot has, and copies it. It costs up to three
   * insertions into a graph, and none if the vector is in one already, even for a slot that was just removed.
   */
  add(slot: number, vector: Float32Array): void {
    this.remove(slot);
    for (const shard of this.#shards) {
      const node = shard.vectors.find(vector);
      if (node < 0) continue;
      this.#enlist(slot, shard, node);
      return;
    }
    const shard = this.#youngest();
    this.#enlist(slot, shard, shard.insert(vector));
    for (let moves = 0; moves < MOVES_PER_INSERT; moves++) this.tidy();
  }

  /** Cheap enough for the path of a write. The slot need not be there. */
  remove(slot: number): void {
    if (!this.has(slot)) return;
    const next = this.#slots.next(slot);
    const place = this.#slots.unlink(slot);
    if (place) this.#setFirstSlot(this.#shards.find(({ id }) => id === place.shard)!, place.node, next);
    if (--this.#size === 0) this.#slots.clear();
  }

  /**
   * Takes a step, at the cost of one insertion, towards giving back the memory of removed vectors. Returns false if
   * there is none to take. `add` takes enough of them to keep up, so this is for when only removals come.
   */
  tidy(): boolean {
    this.#draining ??= this.#shards.findLast(({ live, dead }) => dead > Math.max(live, TOLERATED_DEAD));
    const from = this.#draining;
    if (from === undefined) return false;
    const node = from.anyLiveNode();
    const to = this.#youngest();
    this.#setFirstSlot(to, to.insert(from.vectors.get(node)), from.firstSlot(node));
    this.#setFirstSlot(from, node, NO_SLOT);
    return true;
  }

  /**
   * Slots whose vectors are likely the nearest, by descending score: `count` of them, or all if there are fewer.
   * It takes time in proportion to `count` beyond a hundred or so, and to the number of shards.
   */
  nearest(vector: Float32Array, count: number): Int32Array {
    const slots = new Int32Array(Math.min(count, this.#size));
    if (slots.length === 0) return slots;
    let length = 0;
    for (const { firstSlot } of this.#best(vector, slots.length)) {
      for (let slot = firstSlot; slot !== NO_SLOT && length < slots.length; slot = this.#slots.next(slot)) {
        slots[length++] = slot;
      }
    }
    return slots;
  }

  /** Leaves it empty. */
  close(): void {
    this.#shards = [];
    this.#draining = undefined;
    this.#slots.clear();
    this.#size = 0;
  }

  #best(vector: Float32Array, count: number): Candidate[] {
    const scoreOf = scorer(this.#mapping, vector);
    const best: Candidate[] = [];
    let floor = Number.NEGATIVE_INFINITY;
    for (const shard of this.#shards) {
      for (const node of shard.candidates(vector, count)) {
        const score = scoreOf(shard.vectors.get(node));
        if (score <= floor) continue;
        best.push({ score, firstSlot: shard.firstSlot(node) });
        if (best.length < 2 * count) continue;
        best.sort(byDescendingScore).length = count;
        floor = best[count - 1]!.score;
      }
    }
    return best.sort(byDescendingScore);
  }

  #youngest(): Shard {
    const youngest = this.#shards[0];
    if (youngest !== undefined && !youngest.full && youngest !== this.#draining) return youngest;
    const shard = new Shard(this.#nextShardId++ | 0, this.#usearch, this.#mapping);
    this.#shards.unshift(shard);
    return shard;
  }

  #enlist(slot: number, shard: Shard, node: number): void {
    this.#slots.prepend(slot, shard.firstSlot(node));
    this.#setFirstSlot(shard, node, slot);
    this.#size++;
  }

  #setFirstSlot(shard: Shard, node: number, slot: number): void {
    shard.setFirstSlot(node, slot);
    if (slot !== NO_SLOT) this.#slots.setPlace(slot, shard.id, node);
    if (shard.live > 0 || shard.dead <= TOLERATED_DEAD) return;
    this.#shards = this.#shards.filter((other) => other !== shard);
    if (this.#draining === shard) this.#draining = undefined;
  }
}

function byDescendingScore(a: Candidate, b: Candidate): number {
  return b.score - a.score;
}
