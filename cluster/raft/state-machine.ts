/** What Raft replicates. Commands and snapshots must survive a round trip through JSON. */
export interface StateMachine<Command, Snapshot> {
  /** Must be deterministic. Indexes rise, with gaps. */
  apply(command: Command, index: number): void;
  snapshot(): Snapshot;
  restore(snapshot: Snapshot, index: number): void;
}
