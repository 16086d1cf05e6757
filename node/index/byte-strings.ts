import { Pace } from '../query/results/pace.ts';
import { countTo } from './docs.ts';
import { IntList } from './int-list.ts';

/** Up to this many strings are sorted by insertion. */
const FEW = 24;
/** One for the strings that have ended, and one for each byte. */
const BUCKETS = 257;

/** Byte strings laid end to end, and numbered as they come. */
export class ByteStrings {
  bytes = new Uint8Array(256);
  /** String n ends where n + 1 starts. */
  readonly starts = new IntList();

  constructor() {
    this.starts.push(0);
  }

  get size(): number {
    return this.starts.length - 1;
  }

  push(source: Uint8Array, start: number, end: number): void {
    let to = this.starts.items[this.size]!;
    if (to + end - start > this.bytes.length) {
      const larger = new Uint8Array(2 * (to + end - start));
      larger.set(this.bytes.subarray(0, to));
      this.bytes = larger;
    }
    const { bytes } = this;
    for (let from = start; from < end; from++) bytes[to++] = source[from]!;
    this.starts.push(to);
  }

  /** The numbers of the strings, in ascending order of their bytes. A radix sort, so no input makes it quadratic. */
  *sort(): Generator<void, Int32Array> {
    const order = countTo(this.size);
    const [spare, buckets, ends] = [new Int32Array(this.size), new Uint16Array(this.size), new Int32Array(BUCKETS)];
    const pace = new Pace();
    // Triples of a stretch of `order` and the length of the prefix that its strings share.
    const work = [0, this.size, 0];
    while (work.length > 0) {
      const depth = work.pop()!;
      const to = work.pop()!;
      const from = work.pop()!;
      if (to - from <= FEW) this.#insertionSort(order, from, to, depth);
      else {
        this.#distribute(order, spare, buckets, ends, from, to, depth);
        for (let i = 1; i < BUCKETS; i++) if (ends[i]! - ends[i - 1]! > 1) work.push(ends[i - 1]!, ends[i]!, depth + 1);
      }
      if (pace.due(4 + (to - from) / 4)) yield;
    }
    return order;
  }

  /** Groups a stretch by the byte at `depth`, and leaves in `ends` where each group ends. */
  #distribute(
    order: Int32Array,
    spare: Int32Array,
    buckets: Uint16Array,
    ends: Int32Array,
    from: number,
    to: number,
    depth: number,
  ): void {
    const { bytes } = this;
    const starts = this.starts.items;
    ends.fill(0);
    for (let i = from; i < to; i++) {
      const string = order[i]!;
      const at = starts[string]! + depth;
      const bucket = at < starts[string + 1]! ? bytes[at]! + 1 : 0;
      spare[i] = string;
      buckets[i] = bucket;
      ends[bucket]!++;
    }
    for (let bucket = 0, next = from; bucket < BUCKETS; bucket++) {
      const count = ends[bucket]!;
      ends[bucket] = next;
      next += count;
    }
    for (let i = from; i < to; i++) order[ends[buckets[i]!]!++] = spare[i]!;
  }

  #insertionSort(order: Int32Array, from: number, to: number, depth: number): void {
    for (let i = from + 1; i < to; i++) {
      const string = order[i]!;
      let at = i;
      for (; at > from && this.#precedes(string, order[at - 1]!, depth); at--) order[at] = order[at - 1]!;
      order[at] = string;
    }
  }

  #precedes(a: number, b: number, depth: number): boolean {
    const { bytes } = this;
    const starts = this.starts.items;
    const leftEnd = starts[a + 1]!;
    const rightEnd = starts[b + 1]!;
    let left = starts[a]! + depth;
    let right = starts[b]! + depth;
    for (; left < leftEnd && right < rightEnd; left++, right++) {
      if (bytes[left] !== bytes[right]) return bytes[left]! < bytes[right]!;
    }
    return right < rightEnd;
  }
}
