/** One page of memory, to be read by the byte or by the word. */
export interface PageViews {
  readonly bytes: Buffer;
  readonly view: DataView;
}

/** Few enough for their first bytes to stay in the processor's cache from one pass over them to the next. */
export const BATCH_ROWS = 256;

/** Where the values of some entries lie, by row. It is good until the next change to any entry. */
export class ValueBatch {
  size = 0;
  /** The length of all the values. */
  bytes = 0;
  readonly slots = new Int32Array(BATCH_ROWS);
  /** The value in row n is `pages[n].bytes[starts[n], ends[n])`. */
  readonly pages: PageViews[] = [];
  readonly starts = new Int32Array(BATCH_ROWS);
  readonly ends = new Int32Array(BATCH_ROWS);

  clear(): void {
    this.size = 0;
    this.bytes = 0;
  }

  push(slot: number, page: PageViews, start: number, end: number): void {
    const row = this.size++;
    this.slots[row] = slot;
    this.pages[row] = page;
    this.starts[row] = start;
    this.ends[row] = end;
    this.bytes += end - start;
  }

  pop(): void {
    const row = --this.size;
    this.bytes -= this.ends[row]! - this.starts[row]!;
  }
}
