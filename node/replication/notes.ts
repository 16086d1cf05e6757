/** About what a note costs beyond its content. */
const OVERHEAD_BYTES = 256;

/**
 * What a segment keeps beside its entries: small named records that are replicated, transferred and journalled as
 * entries are, but that no reader of the cache ever sees. Transactions keep their prepared writes and decisions here.
 */
export class Notes {
  /** Set by the present primary, to hear that dropping a note is committed. */
  dropped: (name: string) => void = () => {};
  bytes = 0;
  readonly #byName = new Map<string, Uint8Array>();

  get size(): number {
    return this.#byName.size;
  }

  get(name: string): Uint8Array | undefined {
    return this.#byName.get(name);
  }

  /** Empty content drops the note. Returns whether anything has changed. */
  set(name: string, content: Uint8Array): boolean {
    const previous = this.#byName.get(name);
    if (previous) this.bytes -= previous.length + OVERHEAD_BYTES;
    if (content.length > 0) {
      this.#byName.set(name, Buffer.from(content));
      this.bytes += content.length + OVERHEAD_BYTES;
    } else if (this.#byName.delete(name)) {
      this.dropped(name);
    }
    return content.length > 0 || previous !== undefined;
  }

  [Symbol.iterator](): IterableIterator<[name: string, content: Uint8Array]> {
    return this.#byName.entries();
  }
}
