import { asBuffer } from '../../proto/wire/reader.ts';

/** The term with ordinal n is `terms[termStarts[n], termStarts[n + 1])`. */
export type DictionaryArrays = { readonly terms: Uint8Array; readonly termStarts: Int32Array };

/** Distinct byte strings in ascending order. A term's position is its ordinal. */
export class Dictionary {
  readonly size: number;
  readonly bytes: Buffer;
  readonly starts: Int32Array;

  constructor({ terms, termStarts }: DictionaryArrays) {
    this.size = termStarts.length - 1;
    this.bytes = asBuffer(terms);
    this.starts = termStarts;
  }

  /** The ordinal of the term, or -1. */
  find(term: Uint8Array): number {
    const ordinal = this.from(term);
    return ordinal < this.size && this.#compare(ordinal, term, false) === 0 ? ordinal : -1;
  }

  /** The first ordinal whose term is not below this one. */
  from(term: Uint8Array): number {
    return this.#bisect(term, false, 0);
  }

  /** The first ordinal whose term is above this one. */
  after(term: Uint8Array): number {
    return this.#bisect(term, false, 1);
  }

  /** The first ordinal that is past every term with this prefix. */
  afterPrefix(prefix: Uint8Array): number {
    return this.#bisect(prefix, true, 1);
  }

  #bisect(term: Uint8Array, asPrefix: boolean, least: number): number {
    let low = 0;
    let high = this.size;
    while (low < high) {
      const middle = (low + high) >>> 1;
      if (this.#compare(middle, term, asPrefix) < least) low = middle + 1;
      else high = middle;
    }
    return low;
  }

  #compare(ordinal: number, term: Uint8Array, asPrefix: boolean): number {
    const { bytes } = this;
    const start = this.starts[ordinal]!;
    const length = this.starts[ordinal + 1]! - start;
    const shared = Math.min(length, term.length);
    for (let i = 0; i < shared; i++) {
      const difference = bytes[start + i]! - term[i]!;
      if (difference !== 0) return difference;
    }
    return (asPrefix ? shared : length) - term.length;
  }
}
