import type { Budget } from '../../query/budget.ts';
import type { Bm25 } from '../../query/text/bm25.ts';
import { type Docs, union } from '../docs.ts';
import { IntList } from '../int-list.ts';
import type { Postings } from './postings.ts';

/** Above the length of any text. */
const LENGTHS = 2 ** 26;
/** With fewer documents to a group than this, sorting the groups costs as much as scoring the documents. */
const MIN_GROUP = 8;
/** What it costs to score one group and sort it in. */
const GROUP_NS = 200;

/**
 * The documents that hold one term, grouped by how often they do and how long they are. Whatever the statistics of the
 * moment, the documents of a group have one score, so the best can be found without a look at the others.
 */
export class Impacts {
  readonly #frequencies = new IntList();
  readonly #lengths = new IntList();
  readonly #size: number;
  /** Group n is `#docs[#starts[n], #starts[n + 1])`. */
  readonly #docs: Int32Array;
  readonly #starts: Int32Array;

  /** Undefined if the documents are too diverse for it to pay. */
  static of(postings: Postings, lengths: Int32Array): Impacts | undefined {
    const impacts = new Impacts(postings, lengths);
    return MIN_GROUP * impacts.#lengths.length <= postings.docs.length ? impacts : undefined;
  }

  private constructor({ docs, starts }: Postings, lengths: Int32Array) {
    const numbers = new Map<number, number>();
    const groups = new Int32Array(docs.length);
    for (let i = 0; i < docs.length; i++) {
      const frequency = starts[i + 1]! - starts[i]!;
      const length = lengths[docs[i]!]!;
      let group = numbers.get(frequency * LENGTHS + length);
      if (group === undefined) {
        group = numbers.size;
        numbers.set(frequency * LENGTHS + length, group);
        this.#frequencies.push(frequency);
        this.#lengths.push(length);
      }
      groups[i] = group;
    }
    // Shifted by one, so that each count becomes its group's write position, and that in turn the next one's start.
    const places = new Int32Array(numbers.size + 2);
    for (let i = 0; i < groups.length; i++) places[groups[i]! + 2]!++;
    for (let group = 2; group < places.length; group++) places[group]! += places[group - 1]!;
    this.#docs = new Int32Array(docs.length);
    for (let i = 0; i < docs.length; i++) this.#docs[places[groups[i]! + 1]!++] = docs[i]!;
    this.#starts = places;
    this.#size = lengths.length;
  }

  /** The documents in batches that grow from about `first`. Each scores less than all those of earlier batches. */
  *batches(scorer: Bm25, first: number, budget: Budget): Iterable<Docs> {
    const scores = new Float64Array(this.#lengths.length);
    for (let group = 0; group < scores.length; group++) {
      scores[group] = scorer.score(this.#frequencies.items[group]!, this.#lengths.items[group]!);
    }
    const order = Array.from(scores.keys()).sort((a, b) => scores[b]! - scores[a]!);
    budget.spend(GROUP_NS * order.length);
    for (let next = 0, wanted = first; next < order.length; wanted *= 2) {
      const lists: Docs[] = [];
      for (let taken = 0; next < order.length; next++) {
        const group = order[next]!;
        if (taken >= wanted && scores[group] !== scores[order[next - 1]!]) break;
        lists.push(this.#docs.subarray(this.#starts[group], this.#starts[group + 1]));
        taken += lists.at(-1)!.length;
      }
      yield union(lists, this.#size);
    }
  }
}
