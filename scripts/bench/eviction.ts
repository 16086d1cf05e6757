import { setTimeout as delay } from 'node:timers/promises';
import { startLoad } from './load.ts';
import { cpuMs, median, peakResidentBytes, printTable, residentBytes, whole } from './measure.ts';
import { startTessera } from './systems.ts';

const KEYS = 100_000;
const IN_FLIGHT = 256;
const WARM_UP_MS = 5000;
const ROUND_MS = 3000;
const ROUNDS = 7;

const LIMIT_BYTES = 256_000_000;
const VALUE_BYTES = [100, 10_000, 1_000_000];
/** What an entry takes beyond its value, near enough to tell how many make ten times the limit. */
const OVERHEAD_BYTES = 90;
const SETTLE_MS = 2000;

/** Keys are uniform, so with room for half of them, half of the puts add an entry and evict another. */
export async function evictionThroughput(): Promise<void> {
  const rows: string[][] = [];
  for (const [nodes, room] of [
    [1, 0.5],
    [3, 0.5],
    [1, 0.9],
    [3, 0.9],
  ] as const) {
    const runs = [];
    for (const bounded of [false, true]) {
      const system = await startTessera(nodes);
      const maxCount = Math.round((room * KEYS * system.copies) / nodes);
      const load = startLoad(system, bounded ? { eviction: { maxCount } } : {});
      await load.run({ type: 'fill', keys: KEYS });
      await load.run({ type: 'mix', keys: KEYS, inFlight: IN_FLIGHT, durationMs: WARM_UP_MS });
      runs.push({ system, load, rates: [] as number[], serverUs: [] as number[] });
    }
    for (let round = 0; round < ROUNDS; round++) {
      for (const { system, load, rates, serverUs } of runs) {
        const cpuBefore = cpuMs(system.pids);
        const tally = await load.run({ type: 'mix', keys: KEYS, inFlight: IN_FLIGHT, durationMs: ROUND_MS });
        rates.push((1000 * tally.operations) / tally.elapsedMs);
        serverUs.push((1000 * (cpuMs(system.pids) - cpuBefore)) / tally.operations);
      }
    }
    for (const { system, load } of runs) {
      load.stop();
      await system.stop();
    }
    const [free, full] = [runs[0]!, runs[1]!];
    const ratios = full.rates.map((rate, round) => rate / free.rates[round]!);
    rows.push([
      free.system.name,
      `${100 * room}%`,
      whole(median(free.rates)),
      whole(median(full.rates)),
      `${median(ratios).toFixed(2)}×`,
      `${Math.min(...ratios).toFixed(2)}–${Math.max(...ratios).toFixed(2)}`,
      runs.map(({ serverUs }) => median(serverUs).toFixed(1)).join(' and '),
    ]);
  }
  printTable(
    `Eviction: 100-byte values, half reads, ${IN_FLIGHT} in flight, median of ${ROUNDS} rounds`,
    ['system', 'room for', 'unbounded, operations/s', 'evicting', 'ratio', 'range', 'server CPU, µs/op'],
    rows,
  );
}

export async function evictionMemory(): Promise<void> {
  const rows: string[][] = [];
  for (const valueBytes of VALUE_BYTES) {
    const system = await startTessera(1);
    const load = startLoad(system, { eviction: { maxBytes: LIMIT_BYTES } });
    await load.run({ type: 'fill', keys: 1 });
    await delay(SETTLE_MS);
    const idle = residentBytes(system.pids);
    await load.run({ type: 'fill', keys: Math.ceil((10 * LIMIT_BYTES) / (valueBytes + OVERHEAD_BYTES)), valueBytes });
    const peak = peakResidentBytes(system.pids);
    load.stop();
    await system.stop();
    rows.push([
      whole(valueBytes),
      whole(idle / 1e6),
      whole(peak / 1e6),
      `${((peak - idle) / LIMIT_BYTES).toFixed(2)}×`,
    ]);
  }
  printTable(
    `Resident memory of one node while ten times its maxBytes of ${LIMIT_BYTES / 1e6} MB is written`,
    ['value, bytes', 'idle, MB', 'peak, MB', 'growth against the limit'],
    rows,
  );
}
