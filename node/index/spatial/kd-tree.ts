import { Pace } from '../../query/results/pace.ts';
import type { Rectangle } from '../../query/spatial/rectangle.ts';
import { parallelRadius } from '../../query/spatial/sphere.ts';

/** A balanced k-d tree without pointers: each node has one half of its parent's stretch of the points. */
export type PointArrays = {
  /** Pairs of latitude and longitude. */
  readonly points: Float64Array;
  /** The document of each point. */
  readonly docs: Int32Array;
  /** South, north, west and east of the points under each node. The children of node n are 2n + 1 and 2n + 2. */
  readonly cells: Float64Array;
  /** One number, which every document is below. */
  readonly docCount: Int32Array;
};

/** A node, and the stretch of points under it. */
export type Subtree = readonly [node: number, from: number, to: number];

const LEAF_POINTS = 64;
/** A pass over a long stretch is made in pieces, so that it can yield. */
const PIECE = 16_384;
const STEPS_PER_POINT = 0.3;

/** None if there are no points. */
export function rootsOf(docs: Int32Array): Subtree[] {
  return docs.length === 0 ? [] : [[0, 0, docs.length]];
}

export function isLeaf([, from, to]: Subtree): boolean {
  return to - from <= LEAF_POINTS;
}

export function childrenOf([node, from, to]: Subtree): [Subtree, Subtree] {
  const middle = (from + to) >>> 1;
  return [
    [2 * node + 1, from, middle],
    [2 * node + 2, middle, to],
  ];
}

export function cellOf(cells: Float64Array, node: number): Rectangle {
  const at = 4 * node;
  return { south: cells[at]!, north: cells[at + 1]!, west: cells[at + 2]!, east: cells[at + 3]! };
}

/** Puts the points and their documents in the order of the tree, in place. */
export function* arrange(points: Float64Array, docs: Int32Array, docCount: number): Generator<void, PointArrays> {
  let leaves = 1;
  while (leaves * LEAF_POINTS < docs.length) leaves *= 2;
  const cells = new Float64Array(4 * (2 * leaves - 1));
  const selector = new Selector(points, docs);
  const pace = new Pace();
  const pending = rootsOf(docs);
  for (let subtree = pending.pop(); subtree !== undefined; subtree = pending.pop()) {
    const [node, from, to] = subtree;
    cells.set([90, -90, 180, -180], 4 * node);
    for (let start = from; start < to; start += PIECE) {
      const end = Math.min(start + PIECE, to);
      widen(cells, node, points, start, end);
      if (pace.due((end - start) * STEPS_PER_POINT)) yield;
    }
    if (isLeaf(subtree)) continue;
    const { south, north, west, east } = cellOf(cells, node);
    const axis = (east - west) * parallelRadius((south + north) / 2) > north - south ? 1 : 0;
    const [lower, upper] = childrenOf(subtree);
    yield* selector.select(axis, from, upper[1], to, pace);
    pending.push(upper, lower);
  }
  return { points, docs, cells, docCount: Int32Array.of(docCount) };
}

function widen(cells: Float64Array, node: number, points: Float64Array, from: number, to: number): void {
  let { south, north, west, east } = cellOf(cells, node);
  for (let i = from; i < to; i++) {
    const lat = points[2 * i]!;
    const lon = points[2 * i + 1]!;
    if (lat < south) south = lat;
    if (lat > north) north = lat;
    if (lon < west) west = lon;
    if (lon > east) east = lon;
  }
  cells.set([south, north, west, east], 4 * node);
}

/** Quickselect, with a partition in three so that equal coordinates cost nothing extra. */
class Selector {
  readonly #points: Float64Array;
  readonly #docs: Int32Array;
  #random = 1;
  /** During a partition, the points before `#below` are less than the pivot, and those from `#above` on greater. */
  #below = 0;
  #above = 0;

  constructor(points: Float64Array, docs: Int32Array) {
    this.#points = points;
    this.#docs = docs;
  }

  /** Moves the lesser points of a stretch before `middle`, and the greater ones from there on. */
  *select(axis: number, from: number, middle: number, to: number, pace: Pace): Generator<void> {
    let [low, high] = [from, to];
    // Input made to defeat the pivots runs out of rounds. Cells are measured, so that only makes two of them overlap.
    for (let rounds = 64; low < middle && middle < high && rounds > 0; rounds--) {
      const pivot = this.#pivot(axis, low, high);
      this.#below = low;
      this.#above = high;
      for (let at = low; at < this.#above; ) {
        const count = Math.min(PIECE, this.#above - at);
        at = this.#partition(axis, pivot, at, count);
        if (pace.due(count * STEPS_PER_POINT)) yield;
      }
      if (middle < this.#below) high = this.#below;
      else low = this.#above;
    }
  }

  /** The median of three. */
  #pivot(axis: number, from: number, to: number): number {
    const a = this.#sample(axis, from, to);
    const b = this.#sample(axis, from, to);
    return Math.max(Math.min(a, b), Math.min(Math.max(a, b), this.#sample(axis, from, to)));
  }

  #sample(axis: number, from: number, to: number): number {
    this.#random = (this.#random * 48_271) % 0x7fff_ffff;
    return this.#points[2 * (from + (this.#random % (to - from))) + axis]!;
  }

  /** Places `count` more points, and returns the position of the next. */
  #partition(axis: number, pivot: number, from: number, count: number): number {
    let at = from;
    for (let i = 0; i < count; i++) {
      const coordinate = this.#points[2 * at + axis]!;
      if (coordinate < pivot) this.#swap(at++, this.#below++);
      else if (coordinate > pivot) this.#swap(at, --this.#above);
      else at++;
    }
    return at;
  }

  #swap(a: number, b: number): void {
    const points = this.#points;
    const docs = this.#docs;
    const lat = points[2 * a]!;
    const lon = points[2 * a + 1]!;
    const doc = docs[a]!;
    points[2 * a] = points[2 * b]!;
    points[2 * a + 1] = points[2 * b + 1]!;
    docs[a] = docs[b]!;
    points[2 * b] = lat;
    points[2 * b + 1] = lon;
    docs[b] = doc;
  }
}
