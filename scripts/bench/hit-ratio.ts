import { createPolicy } from '../../node/eviction/policies/create-policy.ts';
import { Links } from '../../node/eviction/policies/links.ts';
import type { Slot } from '../../node/storage/slabs.ts';
import { EVICTION_POLICIES, type EvictionPolicy } from '../../proto/cache-settings.ts';
import { type CaffeineResults, replayInCaffeine } from './hit-ratio-caffeine.ts';
import { hashOf, readTraces, syntheticTraces, type Trace } from './hit-ratio-traces.ts';
import { median, printTable, whole } from './measure.ts';

const RUNS = 7;

/** Replays traces through each eviction policy, and through Caffeine. A miss inserts the key, and evicts at once. */
export function hitRatio(folder: string | undefined): void {
  if (folder === undefined) throw new Error('The hit-ratio benchmark needs a folder of traces. Add --traces DIR.');
  const recorded = readTraces(folder);
  for (const trace of recorded) checkLru(trace);
  const synthetic = syntheticTraces();
  const caffeine = replayInCaffeine([...recorded, ...synthetic], RUNS);
  report('recorded traces', recorded, caffeine);
  report('synthetic traces', synthetic, caffeine);
}

/** LRU has only one right answer, so it shows whether the trace was read and replayed as its source meant. */
function checkLru(trace: Trace): void {
  if (!trace.knownLru) return;
  const measured = percent(countHits('lru', trace, 0), trace).toFixed(1);
  if (measured !== Number(trace.knownLru).toFixed(1)) {
    throw new Error(`LRU hits ${measured}% of ${trace.name}, but the README of the traces says ${trace.knownLru}%.`);
  }
}

function report(title: string, traces: readonly Trace[], caffeine: CaffeineResults): void {
  const ratios = traces.map((trace) => {
    const ours = EVICTION_POLICIES.map((name) => Array.from({ length: RUNS }, (_, run) => countHits(name, trace, run)));
    return [caffeine.hits.get(trace)!, ...ours].map((hits) => percent(median(hits), trace));
  });
  const means = ratios[0]!.map((_, column) => ratios.reduce((sum, row) => sum + row[column]!, 0) / ratios.length);
  const cells = (row: readonly number[]): string[] => row.map((ratio) => ratio.toFixed(1));
  printTable(
    `Hit ratio in percent: ${title}, median of ${RUNS} runs`,
    ['trace', 'accesses', 'capacity', `Caffeine ${caffeine.version}`, ...EVICTION_POLICIES],
    [
      ...traces.map(({ name, keys, capacity }, i) => [name, whole(keys.length), whole(capacity), ...cells(ratios[i]!)]),
      ['mean', '', '', ...cells(means)],
    ],
  );
}

function countHits(name: EvictionPolicy, { keys, capacity }: Trace, seed: number): number {
  const policy = createPolicy(name, new Links());
  const slotsByKey = new Map<number, Slot>();
  const keysBySlot: number[] = [];
  let freeSlot = 0 as Slot;
  let hits = 0;
  for (const key of keys) {
    const slot = slotsByKey.get(key);
    if (slot !== undefined) {
      policy.visit(slot);
      hits++;
      continue;
    }
    slotsByKey.set(key, freeSlot);
    keysBySlot[freeSlot] = key;
    policy.add(freeSlot, hashOf(key, seed), 1);
    if (policy.size <= capacity) {
      freeSlot = policy.size as Slot;
    } else {
      freeSlot = policy.takeVictim();
      policy.remove(freeSlot);
      slotsByKey.delete(keysBySlot[freeSlot]!);
    }
  }
  return hits;
}

function percent(hits: number, { keys }: Trace): number {
  return (100 * hits) / keys.length;
}
