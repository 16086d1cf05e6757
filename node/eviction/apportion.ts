/** One primary's part of a region on a node that is over its bound. Amounts are all counts, or all bytes. */
export interface Stake {
  readonly usage: number;
  readonly segments: number;
  /** What it has said that it cannot shed; 0 if it has not. */
  readonly floor: number;
  /** The part of the floor that is its newest entry, and when that was written. */
  readonly newest: number;
  readonly writtenAt: number;
}

export interface Apportionment {
  /** For each stake: what it may keep, and whether that costs it its newest entry. */
  readonly parts: readonly { readonly keep: number; readonly lastResort: boolean }[];
  /** What is over the bound even then. */
  readonly excess: number;
  /** Whether all that would be left is what cannot be evicted. */
  readonly drained: boolean;
}

/**
 * Decides who sheds what is over the bound. First go the entries beyond their primary's fair share, then any others,
 * and last each primary's newest, from the oldest of those on.
 */
export function apportion(bound: number, stakes: readonly Stake[]): Apportionment {
  const segments = stakes.reduce((sum, stake) => sum + stake.segments, 0);
  const parts = stakes.map((stake) => ({
    ...stake,
    floor: Math.min(stake.floor, stake.usage),
    share: Math.floor((bound * stake.segments) / segments),
    keep: stake.usage,
    lastResort: false,
  }));
  let excess = stakes.reduce((sum, { usage }) => sum + usage, 0) - bound;
  const cut = (part: { keep: number }, to: number): void => {
    const amount = Math.max(0, Math.min(excess, part.keep - to));
    part.keep -= amount;
    excess -= amount;
  };

  const greediestFirst = parts.toSorted((a, b) => b.usage - b.share - (a.usage - a.share));
  for (const part of greediestFirst) cut(part, Math.max(part.share, part.floor));
  for (const part of greediestFirst) cut(part, part.floor);
  if (excess <= 0) return { parts, excess: 0, drained: false };

  const candidates = parts.filter(({ newest, keep }) => newest > 0 && keep > 0);
  for (const part of candidates.sort((a, b) => a.writtenAt - b.writtenAt)) {
    if (excess <= 0) break;
    const amount = Math.min(part.newest, part.keep);
    part.keep -= amount;
    part.lastResort = true;
    excess -= amount;
  }
  return { parts, excess: Math.max(0, excess), drained: candidates.every(({ lastResort }) => lastResort) };
}
