/** A member of the cluster. */
export interface Member {
  /** Stays the same across restarts with the same data folder. */
  readonly id: string;
  readonly name: string;
  /** The `host:port` that clients reach it on. */
  readonly address: string;
  /** Empty when not set. */
  readonly zone: string;
}

/** What `grid.on` can report, by event name. */
export interface GridEvents {
  /** The members that a node can reach have changed. A joiner D sees [D] → [A, B, C, D]. */
  viewChanged: { readonly oldMembers: readonly Member[]; readonly newMembers: readonly Member[] };
  /** Members that had lost each other have met again. `mergedViews` are the groups that reunited. */
  merge: GridEvents['viewChanged'] & { readonly mergedViews: readonly (readonly Member[])[] };
  /** Every copy of these segments is gone. They go on empty. */
  dataLost: { readonly cache: string; readonly segments: readonly number[] };
}

export type GridEvent = { [Name in keyof GridEvents]: { name: Name; detail: GridEvents[Name] } }[keyof GridEvents];
