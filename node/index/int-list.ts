/** A list of 32-bit integers that grows, outside the JavaScript heap. */
export class IntList {
  length = 0;
  /** Replaced when the list grows. */
  items: Int32Array;

  constructor(capacity = 16) {
    this.items = new Int32Array(Math.max(capacity, 1));
  }

  push(item: number): void {
    if (this.length === this.items.length) {
      const larger = new Int32Array(2 * this.length);
      larger.set(this.items);
      this.items = larger;
    }
    this.items[this.length++] = item;
  }

  /** A copy without spare room. */
  toArray(): Int32Array {
    return this.items.slice(0, this.length);
  }
}
