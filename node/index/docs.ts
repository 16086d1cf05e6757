/** Documents of one run of the index, in ascending order. Often a view of the index itself, so never written to. */
export type Docs = Int32Array;

export const NO_DOCS: Docs = new Int32Array(0);

/** Sorting beats a pass over a bit set up to about one document in this many. */
const SPARSE = 1024;

/** 0, 1, 2… as far as any run has needed. */
let counting = new Int32Array(0);

export function everyDoc(size: number): Docs {
  return docsBetween(0, size);
}

export function docsBetween(from: number, to: number): Docs {
  if (to > counting.length) counting = countTo(2 ** Math.ceil(Math.log2(to)));
  return counting.subarray(from, to);
}

export function countTo(end: number): Int32Array<ArrayBuffer> {
  const numbers = new Int32Array(end);
  for (let i = 0; i < end; i++) numbers[i] = i;
  return numbers;
}

/** A set of the documents below `size`. */
export class DocBits {
  readonly #words: Int32Array;
  #count = 0;

  constructor(size: number) {
    this.#words = new Int32Array((size + 31) >>> 5);
  }

  /** Takes documents in any order, and more than once. */
  add(docs: Int32Array): this {
    const words = this.#words;
    for (let i = 0; i < docs.length; i++) words[docs[i]! >>> 5]! |= 1 << docs[i]!;
    this.#count += docs.length;
    return this;
  }

  has(doc: number): boolean {
    return (this.#words[doc >>> 5]! & (1 << doc)) !== 0;
  }

  toDocs(): Docs {
    const words = this.#words;
    const docs = new Int32Array(Math.min(this.#count, 32 * words.length));
    let length = 0;
    for (let at = 0; at < words.length; at++) {
      for (let word = words[at]!; word !== 0; word &= word - 1)
        docs[length++] = 32 * at + 31 - Math.clz32(word & -word);
    }
    return docs.subarray(0, length);
  }
}

/** The documents that are in any of the lists, which may be in any order. All are below `size`. */
export function union(lists: readonly Int32Array[], size: number): Docs {
  const count = lists.reduce((sum, list) => sum + list.length, 0);
  if (count === 0) return NO_DOCS;
  if (count * SPARSE > size) return lists.reduce((bits, list) => bits.add(list), new DocBits(size)).toDocs();
  const docs = new Int32Array(count);
  let length = 0;
  for (const list of lists) for (let i = 0; i < list.length; i++) docs[length++] = list[i]!;
  docs.sort();
  length = 1;
  for (let i = 1; i < count; i++) if (docs[i] !== docs[length - 1]) docs[length++] = docs[i]!;
  return docs.subarray(0, length);
}

export function intersect(a: Docs, b: Docs): Docs {
  // The matches of a term are scored among themselves.
  if (areEqual(a, b)) return a;
  return a.length <= b.length ? sift(a, b, true) : sift(b, a, true);
}

export function subtract(docs: Docs, unwanted: Docs): Docs {
  return unwanted.length === 0 ? docs : sift(docs, unwanted, false);
}

/** The first position from `from` on that holds `doc` or a later one. It takes time in the logarithm of the distance. */
export function advance(docs: Docs, from: number, doc: number): number {
  let low = from;
  let step = 1;
  for (; low + step <= docs.length && docs[low + step - 1]! < doc; step *= 2) low += step;
  let high = Math.min(low + step - 1, docs.length);
  while (low < high) {
    const middle = (low + high) >>> 1;
    if (docs[middle]! < doc) low = middle + 1;
    else high = middle;
  }
  return low;
}

function areEqual(a: Docs, b: Docs): boolean {
  if (a.length !== b.length) return false;
  for (let i = 0; i < a.length; i++) if (a[i] !== b[i]) return false;
  return true;
}

function sift(docs: Docs, others: Docs, shared: boolean): Docs {
  const kept = new Int32Array(docs.length);
  let length = 0;
  for (let i = 0, at = 0; i < docs.length; i++) {
    const doc = docs[i]!;
    at = advance(others, at, doc);
    if ((at < others.length && others[at] === doc) === shared) kept[length++] = doc;
  }
  return kept.subarray(0, length);
}
