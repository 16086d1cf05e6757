import type { Random } from '../runtime/runtime.ts';
import type { Position } from './log.ts';

// Forced recovery breaks Raft's premise that committed entries are the same everywhere. So it opens a new era: a range
// of terms and indexes far above anything that the old group can reach. A member of an earlier era can then only be
// brought in by a snapshot, which replaces whatever it had.

const TERMS_PER_ERA = 2 ** 28;
export const INDEXES_PER_ERA = 2 ** 32;
/** Two survivors that are recovered apart should pick different eras, so that one prevails when they meet. */
const MAX_STEP = 4096;

export function eraOf(term: number): number {
  return Math.floor(term / TERMS_PER_ERA);
}

export function startOfLaterEra(term: number, random: Random): Position {
  const era = eraOf(term) + 1 + Math.floor(random.next() * MAX_STEP);
  return { term: era * TERMS_PER_ERA, index: era * INDEXES_PER_ERA };
}
