import { STRING_TAG } from '../../proto/values/wrap.ts';

/** Finds the region of a marshalled key. */
export class Prefixes {
  readonly #longestFirst: readonly { readonly bytes: Uint8Array; readonly region: number }[];

  constructor(prefixes: readonly string[]) {
    this.#longestFirst = prefixes
      .map((prefix, index) => ({ bytes: Buffer.from(prefix), region: index + 1 }))
      .sort((a, b) => b.bytes.length - a.bytes.length);
  }

  /** Regions count from 1. A key that is in none, or is not a string, gives 0. */
  regionOf(key: Uint8Array): number {
    if (this.#longestFirst.length === 0 || key[0] !== STRING_TAG) return 0;
    // The text follows the tag and a varint.
    let start = 2;
    while (key[start - 1]! >= 0x80) start++;
    for (const { bytes, region } of this.#longestFirst) {
      let matched = 0;
      while (matched < bytes.length && key[start + matched] === bytes[matched]) matched++;
      if (matched === bytes.length) return region;
    }
    return 0;
  }
}
