import { Pace } from '../../query/results/pace.ts';
import { relateToAny } from '../../query/spatial/rectangle.ts';
import { POINT_BYTES, type Shape } from '../../query/spatial/shape.ts';
import { Kind, type Value } from '../../query/value.ts';
import { type Docs, union } from '../docs.ts';
import type { FieldBuilder } from '../field-index.ts';
import { IntList } from '../int-list.ts';
import { arrange, cellOf, childrenOf, isLeaf, type PointArrays, rootsOf } from './kd-tree.ts';

export type { PointArrays };

const NANOSECONDS_PER_STEP = 100;
/** An estimate goes no deeper once the bounds cross this many cells of one level. */
const ESTIMATE_CELLS = 16;

export class PointIndexBuilder implements FieldBuilder<PointArrays> {
  readonly #docs = new IntList();
  #points = new Float64Array(32);

  add(doc: number, value: Value): void {
    if (value.kind === Kind.null) return;
    const at = 2 * this.#docs.length;
    if (at === this.#points.length) {
      const larger = new Float64Array(2 * at);
      larger.set(this.#points);
      this.#points = larger;
    }
    this.#points[at] = value.number;
    this.#points[at + 1] = value.residual;
    this.#docs.push(doc);
  }

  finish(size: number): Generator<void, PointArrays> {
    return arrange(this.#points.slice(0, 2 * this.#docs.length), this.#docs.toArray(), size);
  }
}

/** The points of one field in one run. */
export class PointIndex {
  readonly #arrays: PointArrays;

  constructor(arrays: PointArrays) {
    this.#arrays = arrays;
  }

  /** About how many points lie within the shape's bounds. It is 0 only if none does. */
  estimate({ bounds }: Shape): number {
    const { docs, cells } = this.#arrays;
    let certain = 0;
    for (let level = rootsOf(docs); ; ) {
      let doubtful = 0;
      const crossing = level.filter(([node, from, to]) => {
        const relation = relateToAny(bounds, cellOf(cells, node));
        if (relation === 'inside') certain += to - from;
        if (relation === 'crossing') doubtful += to - from;
        return relation === 'crossing';
      });
      if (doubtful <= certain || crossing.length >= ESTIMATE_CELLS || crossing.some(isLeaf)) {
        return certain + Math.ceil(doubtful / 2);
      }
      level = crossing.flatMap(childrenOf);
    }
  }

  /** The documents with a point in the shape. */
  *within(shape: Shape): Generator<void, Docs> {
    const { docs, cells, docCount } = this.#arrays;
    const stepsPerTest = (shape.weight * POINT_BYTES) / NANOSECONDS_PER_STEP;
    const pace = new Pace();
    const whole: Int32Array[] = [];
    const picked = new IntList();
    const pending = rootsOf(docs);
    for (let subtree = pending.pop(); subtree !== undefined; subtree = pending.pop()) {
      const [node, from, to] = subtree;
      const relation = shape.relate(cellOf(cells, node));
      let tests = 2;
      if (relation === 'inside') whole.push(docs.subarray(from, to));
      else if (relation === 'crossing' && !isLeaf(subtree)) pending.push(...childrenOf(subtree));
      else if (relation === 'crossing') {
        this.#pick(shape, from, to, picked);
        tests += to - from;
      }
      if (pace.due(2 + tests * stepsPerTest)) yield;
    }
    return union([...whole, picked.items.subarray(0, picked.length)], docCount[0]!);
  }

  #pick(shape: Shape, from: number, to: number, picked: IntList): void {
    const { points, docs } = this.#arrays;
    for (let i = from; i < to; i++) if (shape.contains(points[2 * i]!, points[2 * i + 1]!)) picked.push(docs[i]!);
  }
}
