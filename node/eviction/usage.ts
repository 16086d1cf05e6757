export interface Amount {
  readonly count: number;
  readonly bytes: number;
}

/** What one region's entries come to on this node, once the writes in its primaries' logs are committed. */
export class Usage implements Amount {
  count = 0;
  bytes = 0;
  /** The part that this node can evict by itself. */
  ownCount = 0;
  ownBytes = 0;
  /** The growth and the evictions that are counted already, and are not committed yet. */
  incomingCount = 0;
  incomingBytes = 0;
  leavingCount = 0;
  leavingBytes = 0;
  readonly #counts: Float64Array;
  readonly #bytes: Float64Array;
  readonly #own: Uint8Array;

  constructor(segments: number, allOwn: boolean) {
    this.#counts = new Float64Array(segments);
    this.#bytes = new Float64Array(segments);
    this.#own = new Uint8Array(segments).fill(Number(allOwn));
  }

  add(segment: number, count: number, bytes: number): void {
    this.#counts[segment]! += count;
    this.#bytes[segment]! += bytes;
    this.count += count;
    this.bytes += bytes;
    if (this.#own[segment] === 0) return;
    this.ownCount += count;
    this.ownBytes += bytes;
  }

  reset(segment: number): void {
    this.add(segment, -this.#counts[segment]!, -this.#bytes[segment]!);
  }

  setOwn(segment: number, own: boolean): void {
    const { count, bytes } = this.of([segment]);
    this.reset(segment);
    this.#own[segment] = Number(own);
    this.add(segment, count, bytes);
  }

  of(segments: Iterable<number>): Amount {
    let count = 0;
    let bytes = 0;
    for (const segment of segments) {
      count += this.#counts[segment]!;
      bytes += this.#bytes[segment]!;
    }
    return { count, bytes };
  }
}
