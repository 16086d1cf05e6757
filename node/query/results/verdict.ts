/** What became of an entry that a collector was shown. */
export const Verdict = {
  /** It is no row of the query, or one that a stream has passed. */
  missed: 0,
  kept: 1,
  /** It counts, but comes after all the rows that are wanted. So will any entry that sorts after it. */
  beaten: 2,
} as const;
export type Verdict = (typeof Verdict)[keyof typeof Verdict];
