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
  /** The members that the cluster has agreed are up have changed. Segments follow this list, not any node's view. */
  topologyChanged: GridEvents['viewChanged'];
  /** A cache has been created, or started again. */
  cacheStarted: { readonly cache: string };
  /** A cache has been dropped, shut down, or stopped on the node that reports it. */
  cacheStopped: { readonly cache: string };
  /** A cache's segments have begun to move (`before`), or are all where they belong again (`after`). */
  dataRehashed: { readonly cache: string; readonly phase: 'before' | 'after' };
  /** `owners` are the ids of the members that now have a segment's whole copy, its primary first. */
  ownersChanged: {
    readonly cache: string;
    readonly segments: readonly { readonly segment: number; readonly owners: readonly string[] }[];
  };
  /** These segments have no owner that is up, and refuse calls. */
  blocked: { readonly cache: string; readonly segments: readonly number[] };
  /** These segments have an owner again. */
  unblocked: GridEvents['blocked'];
  /** No whole copy of these segments is left. They go on with what a store has, or empty. */
  dataLost: GridEvents['blocked'];
}

export const GRID_EVENTS = [
  'viewChanged',
  'merge',
  'topologyChanged',
  'cacheStarted',
  'cacheStopped',
  'dataRehashed',
  'ownersChanged',
  'blocked',
  'unblocked',
  'dataLost',
] as const satisfies readonly (keyof GridEvents)[];

export type GridEvent = { [Name in keyof GridEvents]: { name: Name; detail: GridEvents[Name] } }[keyof GridEvents];
