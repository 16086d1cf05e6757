import { MAX_RUN_DOCS, type Run } from './run.ts';

/** Bounds what building a run holds in memory, and the arrays that it copies in one go. */
const MAX_RUN_BYTES = 96 * 1024 * 1024;

/**
 * How many times larger than the largest of its sources a merged run has to be, which bounds how often an entry is read
 * again. A busy cache saves that work, and an idle one saves its queries from looking through many runs.
 */
export const Growth = { busy: 6, idle: 1.25 } as const;

/** The first of the runs, and as many of the next as fit in one with it. */
export function fitting(runs: readonly Run[]): Run[] {
  let [docs, bytes] = [0, 0];
  const past = runs.findIndex((run, at) => {
    docs += run.live;
    bytes += run.liveBytes;
    return at > 0 && (docs > MAX_RUN_DOCS || bytes > MAX_RUN_BYTES);
  });
  return runs.slice(0, past < 0 ? undefined : past);
}

/** The runs to rebuild as one, if any: a run with enough smaller ones, or else one that is mostly dead. */
export function chooseMerge(runs: readonly Run[], growth: number): Run[] | undefined {
  const descending = runs.toSorted((a, b) => b.live - a.live);
  for (const [at, largest] of descending.entries()) {
    const group = fitting(descending.slice(at));
    if (group.reduce((sum, { live }) => sum + live, 0) >= growth * largest.live) return group;
  }
  const wasteful = descending.find(({ live, size }) => 2 * live < size);
  return wasteful && [wasteful];
}
