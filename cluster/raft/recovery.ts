import { StartupError } from '../../proto/errors.ts';
import type { MemberId } from '../member.ts';
import type { Disk } from '../runtime/runtime.ts';
import type { RaftConfiguration } from './configuration.ts';
import { RaftLog } from './log.ts';
import { applyEntry, extendImage, restoreImage, type StateMachine } from './state-machine.ts';
import { RaftStorage } from './storage.ts';

/** Further than another survivor can be ahead, so that its log ends before ours begins and only a snapshot fits. */
const TERM_JUMP = 1_000_000;
const INDEX_JUMP = 10_000_000;

/**
 * Makes a stopped member the only voter, with its whole log committed. What only other members held is lost.
 * The old majority must be gone for good, or there will be two clusters.
 */
export async function forceSoleVoter(disk: Disk, self: MemberId): Promise<void> {
  const storage = new RaftStorage(disk);
  const stored = storage.load();
  if (stored.snapshot.index === 0) {
    throw new StartupError('This data folder holds no cluster state. Recover from the folder of another member.');
  }
  const term = stored.term + TERM_JUMP;
  const index = stored.snapshot.index + stored.entries.length + INDEX_JUMP;
  // The entries keep their indexes, because the state machine may have made names of them.
  const image = extendImage(stored.snapshot.image, stored.entries);
  const snapshot = { index, term, configuration: { voters: [self], learners: [] }, image };
  await storage.save({ term, votedFor: undefined, commitIndex: index, snapshot, entries: [], lastIndex: index });
}

/** Replays a stopped member's snapshot and whole log, committed or not. Undefined if it has none. */
export function readStoredState<Command, Snapshot>(
  disk: Disk,
  machine: StateMachine<Command, Snapshot>,
): RaftConfiguration | undefined {
  const { snapshot, entries, commitIndex } = new RaftStorage(disk).load();
  if (snapshot.index === 0) return undefined;
  restoreImage(machine, snapshot.image);
  for (const entry of entries) applyEntry(machine, entry);
  return new RaftLog(snapshot, entries, commitIndex).configuration;
}
