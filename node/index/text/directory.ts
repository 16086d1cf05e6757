import type { Docs } from '../docs.ts';

/** Tells in one step where a document stands in a long list. */
export class Directory {
  /** For each 32 documents, side by side: which of them are in the list, and how many of the list come before them. */
  readonly #words: Int32Array;

  /** Every document is below `size`. */
  constructor(docs: Docs, size: number) {
    const words = new Int32Array(2 * ((size + 31) >>> 5));
    for (let i = docs.length - 1; i >= 0; i--) {
      const word = 2 * (docs[i]! >>> 5);
      words[word]! |= 1 << docs[i]!;
      words[word + 1] = i;
    }
    this.#words = words;
  }

  /** -1 for a document that is not in the list. */
  indexOf(doc: number): number {
    const word = 2 * (doc >>> 5);
    const bits = this.#words[word]!;
    const bit = 1 << doc;
    return (bits & bit) === 0 ? -1 : this.#words[word + 1]! + bitsIn(bits & (bit - 1));
  }

  /** Those of the documents that are in the list. */
  keep(docs: Docs): Docs {
    const words = this.#words;
    const kept = new Int32Array(docs.length + 1);
    let length = 0;
    for (let i = 0; i < docs.length; i++) {
      const doc = docs[i]!;
      kept[length] = doc;
      length += (words[2 * (doc >>> 5)]! >>> doc) & 1;
    }
    return kept.subarray(0, length);
  }
}

function bitsIn(word: number): number {
  const pairs = word - ((word >>> 1) & 0x55555555);
  const nibbles = (pairs & 0x33333333) + ((pairs >>> 2) & 0x33333333);
  return Math.imul((nibbles + (nibbles >>> 4)) & 0x0f0f0f0f, 0x01010101) >>> 24;
}
