import type { FieldStatistics } from '../query/text/statistics.ts';
import type { Run } from './run.ts';
import type { TextIndex } from './text/text-index.ts';

/** How much text the living documents of a run have in one field. It is kept by copy, as a search covers only some. */
export class TextTotals {
  readonly #lengths: Int32Array;
  readonly #copies: Int32Array;
  readonly #entries: Int32Array;
  readonly #tokens: Float64Array;

  constructor({ lengths }: TextIndex, run: Run) {
    let copies = 0;
    for (let doc = 0; doc < run.size; doc++) copies = Math.max(copies, run.copies[doc]! + 1);
    this.#lengths = lengths;
    this.#copies = run.copies;
    this.#entries = new Int32Array(copies);
    this.#tokens = new Float64Array(copies);
    for (let doc = 0; doc < run.size; doc++) if (run.isLive(doc)) this.count(doc, 1);
  }

  count(doc: number, times: 1 | -1): void {
    const length = this.#lengths[doc]!;
    if (length === 0) return;
    this.#entries[this.#copies[doc]!]! += times;
    this.#tokens[this.#copies[doc]!]! += times * length;
  }

  /** `scope` is not 0 for the copies to add. */
  addTo(statistics: FieldStatistics, scope: Uint8Array): void {
    for (let copy = Math.min(scope.length, this.#entries.length) - 1; copy >= 0; copy--) {
      if (scope[copy] === 0) continue;
      statistics.entries += this.#entries[copy]!;
      statistics.tokens += this.#tokens[copy]!;
    }
  }
}
