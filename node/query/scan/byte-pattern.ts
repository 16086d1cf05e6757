/** Bytes to look for at some place, four at a time. */
export class BytePattern {
  readonly length: number;
  /** The last of them holds from one to four bytes, which the mask picks. */
  readonly #words: Int32Array;
  readonly #mask: number;

  /** There must be at least one byte. */
  constructor(bytes: Uint8Array) {
    const padded = Buffer.concat([bytes, Buffer.alloc(3)]);
    this.length = bytes.length;
    this.#words = Int32Array.from({ length: (bytes.length + 3) >> 2 }, (_, n) => padded.readInt32LE(4 * n));
    this.#mask = lastWordMask(bytes.length);
  }

  /** It may read three bytes more than its length, but only once all its other words have matched. */
  isAt(view: DataView, start: number): boolean {
    const words = this.#words;
    const last = words.length - 1;
    for (let n = 0; n < last; n++) if (view.getInt32((start + 4 * n) | 0, true) !== words[n]) return false;
    return (view.getInt32((start + 4 * last) | 0, true) & this.#mask) === words[last];
  }
}

/** Picks, from the last little-endian word of so many bytes, those that belong to them. */
export function lastWordMask(length: number): number {
  return (-1 >>> (8 * (-length & 3))) | 0;
}
