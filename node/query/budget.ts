import type { SegmentEntries } from '../storage/segment-entries.ts';
import type { RecordVisitor, Slot } from '../storage/slabs.ts';

const STEP_NS = 1_500_000;
const ENTRY_NS = 250;
const UNLOADED_ENTRY_NS = 10_000;

/** Tells whoever reads entries when to yield. It estimates and does not measure, so a simulated run yields alike. */
export class Budget {
  readonly #weight: number;
  #spentNs = 0;

  /** `weight` is the nanoseconds that each byte of an entry costs. */
  constructor(weight: number) {
    this.#weight = weight;
  }

  get isSpent(): boolean {
    return this.#spentNs >= STEP_NS;
  }

  /** How many bytes of entries one step reads. */
  get bytesPerStep(): number {
    return STEP_NS / this.#weight;
  }

  /** The nanoseconds that it takes to read so many entries, with so many bytes in all. */
  costOf(entries: number, bytes: number): number {
    return entries * ENTRY_NS + bytes * this.#weight;
  }

  spend(ns: number): void {
    this.#spentNs += ns;
  }

  /** Adds to what has been spent, and returns whether to yield. If so, the next step's budget begins. */
  due(ns = 0): boolean {
    this.#spentNs += ns;
    if (!this.isSpent) return false;
    this.#spentNs = 0;
    return true;
  }

  /** The visitor, paying for each entry that it is shown. */
  metered<T>(visitor: RecordVisitor<T>): RecordVisitor<T> {
    return (page, keyStart, valueStart, valueEnd, version) => {
      this.#spentNs += this.costOf(1, valueEnd - keyStart);
      return visitor(page, keyStart, valueStart, valueEnd, version);
    };
  }

  /** A `metered` visitor that offers each entry to a collector or a surveyor. */
  offering<T>(taker: { offer: RecordVisitor<T> }): RecordVisitor<T> {
    return this.metered(taker.offer.bind(taker));
  }

  /** Shows an entry to a `metered` visitor. */
  visit<T>(entries: SegmentEntries, slot: Slot, visitor: RecordVisitor<T>): T {
    if (!entries.isLoaded(slot)) this.#spentNs += UNLOADED_ENTRY_NS;
    return entries.visit(slot, visitor);
  }
}
