import { IntList } from '../../index/int-list.ts';
import type { Replica } from '../../replication/replica.ts';
import type { SegmentEntries } from '../../storage/segment-entries.ts';
import type { Slot } from '../../storage/slabs.ts';
import { Sweep } from '../../storage/sweep.ts';
import { BATCH_ROWS, ValueBatch } from '../../storage/value-batch.ts';
import type { Method } from '../query-meter.ts';
import type { Job } from './jobs.ts';
import { type Findings, SPOILT } from './share.ts';

const EXPIRED_ENTRY_NS = 100;
/** To find a batch of entries, or to learn that a window of slots has none. */
const BATCH_NS = 25_000;

export function anyHasLeft(replicas: readonly Replica[]): boolean {
  return replicas.some(({ discarded }) => discarded);
}

/** For work that takes the entries of all the replicas in one pass, and so is lost if any of them leaves. */
export function* allAtOnce(
  replicas: readonly Replica[],
  work: Generator<void, Method>,
  job: Job,
): Generator<void, Findings> {
  const method = yield* work;
  if (anyHasLeft(replicas)) return SPOILT;
  return { searched: replicas.map(({ segment }) => segment), method, partial: yield* job.finish() };
}

/** Reads every entry in the quickest way. A sweep costs each write something, so it begins only with the first step. */
export function* scan(replicas: readonly Replica[], job: Job): Generator<void, Findings> {
  const sweep = job.visitor && Sweep.over(replicas.map(({ entries }) => entries));
  if (!sweep) return yield* bySegment(replicas, job);
  try {
    return yield* allAtOnce(replicas, sweeping(sweep, job), job);
  } finally {
    sweep.close();
  }
}

function* sweeping(sweep: Sweep, job: Job): Generator<void, Method> {
  const { budget, visitor, wall } = job;
  const [batch, left] = [new ValueBatch(), new IntList(BATCH_ROWS)];
  const skimmer = job.skimmer?.(batch);
  while (!sweep.done) {
    sweep.advance(batch, budget.bytesPerStep, wall);
    left.length = 0;
    if (skimmer) skimmer.skim(left);
    else for (let row = 0; row < batch.size; row++) left.push(batch.slots[row]!);
    if (budget.due(BATCH_NS + (skimmer ? budget.costOf(batch.size, batch.bytes) : 0))) yield;
    for (let i = 0; i < left.length; i++) {
      const slot = left.items[i] as Slot;
      const entries = sweep.entriesOf(slot);
      if (entries) budget.visit(entries, slot, visitor!);
      if (budget.due()) yield;
    }
  }
  return 'scanned';
}

export function* bySegment(replicas: readonly Replica[], job: Job): Generator<void, Findings> {
  const read = readerFor(job);
  const searched: number[] = [];
  for (const replica of replicas) {
    if (replica.discarded) continue;
    const { entries } = replica;
    for (let cursor = 0; job.visitor; ) {
      cursor = entries.scan(cursor, (slot) => read(entries, slot));
      if (job.budget.due()) yield;
      if (cursor === 0) break;
      if (replica.discarded) return SPOILT;
    }
    searched.push(replica.segment);
  }
  return { searched, method: 'scanned', partial: yield* job.finish() };
}

/** Shows the job an entry, unless it has expired, and says whether the step may go on. */
function readerFor({ visitor, budget, wall }: Job): (entries: SegmentEntries, slot: Slot) => boolean {
  return (entries, slot) => {
    const { times } = entries;
    if (times.earliest <= wall && times.expiresAt(slot) <= wall) budget.spend(EXPIRED_ENTRY_NS);
    else budget.visit(entries, slot, visitor!);
    return !budget.isSpent;
  };
}
