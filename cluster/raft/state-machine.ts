import type { Entry } from './log.ts';

/** What Raft replicates. Commands and snapshots must survive a round trip through JSON. */
export interface StateMachine<Command, Snapshot> {
  /** Must be deterministic. Indexes rise, with gaps. */
  apply(command: Command, index: number): void;
  snapshot(): Snapshot;
  restore(snapshot: Snapshot, index: number): void;
}

/** The content of a snapshot. Only recovery, which has no machine to apply entries to, leaves a backlog. */
interface Image<Snapshot> {
  readonly state: Snapshot;
  readonly index: number;
  readonly backlog: readonly Entry[];
}

export function captureImage<Snapshot>(machine: StateMachine<never, Snapshot>, index: number): string {
  return JSON.stringify({ state: machine.snapshot(), index, backlog: [] } satisfies Image<Snapshot>);
}

/** The image of the state that follows from applying the entries. */
export function extendImage(image: string, entries: readonly Entry[]): string {
  const parsed = JSON.parse(image) as Image<unknown>;
  return JSON.stringify({ ...parsed, backlog: [...parsed.backlog, ...entries] } satisfies Image<unknown>);
}

export function restoreImage<Command, Snapshot>(machine: StateMachine<Command, Snapshot>, image: string): void {
  const { state, index, backlog } = JSON.parse(image) as Image<Snapshot>;
  machine.restore(state, index);
  for (const entry of backlog) applyEntry(machine, entry);
}

export function applyEntry<Command, Snapshot>(machine: StateMachine<Command, Snapshot>, entry: Entry): void {
  if (entry.type === 'command') machine.apply(JSON.parse(entry.command) as Command, entry.index);
}
