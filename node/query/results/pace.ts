/** A unit is about a tenth of a microsecond, so a slice lasts a few milliseconds. */
const UNITS_PER_SLICE = 20_000;
const BYTES_PER_UNIT = 32;

/** Tells a long job when to yield. It counts work and not time, so a simulated run yields at the same points. */
export class Pace {
  #units = 0;

  /** Records some steps of work over some bytes, and returns whether a slice is used up. */
  due(steps: number, bytes = 0): boolean {
    this.#units += steps + bytes / BYTES_PER_UNIT;
    if (this.#units < UNITS_PER_SLICE) return false;
    this.#units = 0;
    return true;
  }
}
