/** What a node knows of its cluster's state. The `/health` routes and gRPC's health service report it. */
export interface Health {
  /** This node is an active member and takes requests. Segments on the move do not change this. */
  readonly ready: boolean;
  /** Every segment has all its copies and nothing is moving, so one more node may be stopped. */
  readonly safe: boolean;
  /** Why the node is not ready or the cluster is not safe, in sentences. */
  readonly reasons: readonly string[];
  /** The names of the members that are up. */
  readonly members: readonly string[];
  /** The name of the Raft leader, if this node knows of one. */
  readonly leader: string | undefined;
  readonly caches: readonly CacheHealth[];
}

export interface CacheHealth {
  readonly name: string;
  /** Segments with no owner that is up. They refuse requests. */
  readonly unavailable: number;
  /** Segments that have fewer copies than they should. */
  readonly underReplicated: number;
  /** Segments on their way to other members. */
  readonly moving: number;
  /** Segments that have lost every whole copy since the cache was created. */
  readonly lost: number;
}
