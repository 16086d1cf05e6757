import { timingSafeEqual } from 'node:crypto';

/** Its time tells nothing of where they differ. Their lengths are no secret. */
export function isSameProof(expected: Uint8Array, given: Uint8Array): boolean {
  return expected.length === given.length && timingSafeEqual(expected, given);
}
