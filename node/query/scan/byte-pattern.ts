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

  /** It reads up to three bytes more than its length. */
  isAt(view: DataView, start: number): boolean {
    const words = this.#words;
    const last = words.length - 1;
    if ((view.getInt32((start + (last << 2)) | 0, true) & this.#mask) !== words[last]) return false;
    for (let n = 0; n < last; n++) if (view.getInt32((start + (n << 2)) | 0, true) !== words[n]) return false;
    return true;
  }
}

/** Picks, from the last little-endian word of so many bytes, those that belong to them. */
export function lastWordMask(length: number): number {
  return (-1 >>> (8 * (-length & 3))) | 0;
}
