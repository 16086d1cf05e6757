import type { TextField } from '../../query/plan/plan.ts';
import { FieldTokens } from '../../query/text/field-tokens.ts';
import type { Value } from '../../query/value.ts';
import type { FieldBuilder } from '../field-index.ts';
import { IntList } from '../int-list.ts';
import { TermTable } from '../term-table.ts';
import type { TextArrays } from './postings.ts';

/** About a millisecond's worth of tokens or terms. */
const SLICE = 32_768;

/** What is kept for each term while its tokens are counted or placed, side by side so as to share a cache line. */
const DOCS_PASSED = 0;
const LAST_POSITION = 1;
const POSTINGS = 2;
const POSITIONS = 3;
const TALLY = 4;

/** Notes each token as it comes, and inverts them all at the end by a counting sort. */
export class TextIndexBuilder extends FieldTokens implements FieldBuilder<TextArrays> {
  readonly #terms: TermTable;
  /** Of each token, the id of its term and its position. */
  readonly #ids = new IntList(1024);
  readonly #positions = new IntList(1024);
  /** Of each document so far, the number of its first token. */
  readonly #firstTokens = new IntList();

  constructor(field: TextField, seed: number) {
    super(field.analyzer);
    this.#terms = new TermTable(seed);
  }

  add(doc: number, value: Value): void {
    if (doc >= this.#firstTokens.length) this.#begin(doc);
    this.analyze(value);
  }

  token(bytes: Buffer, start: number, end: number, position: number): void {
    this.#ids.push(this.#terms.intern(bytes, start, end));
    this.#positions.push(position);
    this.position = position;
  }

  *finish(size: number): Generator<void, TextArrays> {
    this.#begin(size);
    const firstTokens = this.#firstTokens.items;
    const lengths = new Int32Array(size);
    for (let doc = 0; doc < size; doc++) lengths[doc] = firstTokens[doc + 1]! - firstTokens[doc]!;

    const { dictionary, ordinals } = yield* this.#terms.sort();
    const tallies = new Int32Array(TALLY * ordinals.length);
    yield* this.#sweep(tallies, undefined);

    const ids = new Int32Array(ordinals.length);
    yield* inSlices(ids.length, (from, to) => {
      for (let id = from; id < to; id++) ids[ordinals[id]!] = id;
    });
    // Each count gives way to the place where the term's share of the arrays begins.
    const postingStarts = new Int32Array(ids.length + 1);
    let positionCount = 0;
    yield* inSlices(ids.length, (from, to) => {
      for (let ordinal = from; ordinal < to; ordinal++) {
        const tally = TALLY * ids[ordinal]!;
        const positions = tallies[tally + POSITIONS]!;
        postingStarts[ordinal + 1] = postingStarts[ordinal]! + tallies[tally + POSTINGS]!;
        tallies[tally + DOCS_PASSED] = 0;
        tallies[tally + POSTINGS] = postingStarts[ordinal]!;
        tallies[tally + POSITIONS] = positionCount;
        positionCount += positions;
      }
    });

    const postingCount = postingStarts[ids.length]!;
    const arrays = {
      ...dictionary,
      postingStarts,
      docs: new Int32Array(postingCount),
      positionStarts: new Int32Array(postingCount + 1),
      positions: new Int32Array(positionCount),
      lengths,
    };
    arrays.positionStarts[postingCount] = positionCount;
    yield* this.#sweep(tallies, arrays);
    return arrays;
  }

  #begin(doc: number): void {
    while (this.#firstTokens.length <= doc) this.#firstTokens.push(this.#ids.length);
    this.beginEntry();
  }

  /** Moves each term's tally on by its postings and positions, and writes those `into` the arrays if there are any. */
  #sweep(tallies: Int32Array, into: TextArrays | undefined): Generator<void, void> {
    const [ids, positions, firstTokens] = [this.#ids.items, this.#positions.items, this.#firstTokens.items];
    let doc = 0;
    return inSlices(this.#ids.length, (from, to) => {
      for (let token = from; token < to; token++) {
        while (token >= firstTokens[doc + 1]!) doc++;
        const tally = TALLY * ids[token]!;
        const position = positions[token]!;
        if (tallies[tally + DOCS_PASSED]! <= doc) {
          tallies[tally + DOCS_PASSED] = doc + 1;
          const posting = tallies[tally + POSTINGS]!++;
          if (into !== undefined) {
            into.docs[posting] = doc;
            into.positionStarts[posting] = tallies[tally + POSITIONS]!;
          }
        } else if (tallies[tally + LAST_POSITION] === position) continue;
        tallies[tally + LAST_POSITION] = position;
        const place = tallies[tally + POSITIONS]!++;
        if (into !== undefined) into.positions[place] = position;
      }
    });
  }
}

function* inSlices(count: number, work: (from: number, to: number) => void): Generator<void, void> {
  for (let from = 0; from < count; from += SLICE) {
    if (from > 0) yield;
    work(from, Math.min(from + SLICE, count));
  }
}
