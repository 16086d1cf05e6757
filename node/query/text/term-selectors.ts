import { type LikePart, LikePattern } from '../plan/like.ts';
import { Value } from '../value.ts';

export const NO_MATCH = -1;

/** Picks terms by their spelling. It is shown the tokens of a text, or the terms of a dictionary in order. */
export interface TermSelector {
  /** Every match is at or above `low`, and below `high`. */
  readonly low: Buffer;
  readonly high: Buffer;
  /** Whether every term between the two matches fully. */
  readonly takesAll: boolean;
  /** At worst, about how many nanoseconds `closeness` takes for each byte. */
  readonly weight: number;
  /** After a miss, a number of the term's first bytes with which no match begins; or 0. */
  readonly deadEnd: number;
  /** How well a term matches, from 0 to 1, or `NO_MATCH`. */
  closeness(bytes: Buffer, start: number, end: number): number;
}

export const BELOW_ALL: Buffer = Buffer.alloc(0);
/** UTF-8 has no such byte. */
export const ABOVE_ALL: Buffer = Buffer.of(0xff);

/** The term that follows this one at once. */
export function successor(term: Buffer): Buffer {
  return Buffer.concat([term, Buffer.of(0)]);
}

type TermTest = (bytes: Buffer, start: number, end: number) => boolean;

/** The terms within bounds, or those of them that pass a test. */
export class TermRange implements TermSelector {
  readonly low: Buffer;
  readonly high: Buffer;
  readonly takesAll: boolean;
  readonly weight: number;
  readonly deadEnd = 0;
  readonly #test: TermTest | undefined;

  static withPrefix(prefix: Buffer, test?: TermTest, weight?: number): TermRange {
    return new TermRange(prefix, Buffer.concat([prefix, ABOVE_ALL]), test, weight);
  }

  constructor(low: Buffer, high: Buffer, test?: TermTest, weight = 0) {
    this.low = low;
    this.high = high;
    this.takesAll = test === undefined;
    this.weight = 5 + weight;
    this.#test = test;
  }

  closeness(bytes: Buffer, start: number, end: number): number {
    if (isBelow(bytes, start, end, this.low) || !isBelow(bytes, start, end, this.high)) return NO_MATCH;
    return this.#test === undefined || this.#test(bytes, start, end) ? 1 : NO_MATCH;
  }
}

/** `parts` hold at least one wildcard. */
export function wildcardSelector(parts: readonly LikePart[]): TermSelector {
  const fixed = parts.findIndex((part) => typeof part !== 'number');
  const prefix = Buffer.from(parts.slice(0, fixed) as number[]);
  if (parts.slice(fixed).every((part) => part === 'any')) return TermRange.withPrefix(prefix);
  const [pattern, term] = [new LikePattern(parts), new Value()];
  const test: TermTest = (bytes, start, end) => {
    term.setBytes(bytes, start, end);
    return pattern.matches(term);
  };
  return TermRange.withPrefix(prefix, test, 5 + parts.length / 8);
}

function isBelow(bytes: Buffer, start: number, end: number, bound: Buffer): boolean {
  const shared = Math.min(end - start, bound.length);
  for (let i = 0; i < shared; i++) if (bytes[start + i] !== bound[i]) return bytes[start + i]! < bound[i]!;
  return end - start < bound.length;
}
