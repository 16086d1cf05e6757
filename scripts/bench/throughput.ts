import { startLoad } from './load.ts';
import { cpuMs, median, printTable, range, whole } from './measure.ts';
import { CONTENDERS } from './systems.ts';

const KEYS = 100_000;
const IN_FLIGHT = 256;
const WARM_UP_MS = 5000;
const ROUND_MS = 3000;
const ROUNDS = 7;

/** The systems take turns, so that a slow minute of the machine's costs each of them alike. */
export async function throughput(): Promise<void> {
  const runs = [];
  for (const start of CONTENDERS) {
    const system = await start();
    const load = startLoad(system);
    await load.run({ type: 'fill', keys: KEYS });
    await load.run({ type: 'mix', keys: KEYS, inFlight: IN_FLIGHT, durationMs: WARM_UP_MS });
    runs.push({ system, load, rates: [] as number[], clientUs: [] as number[], serverUs: [] as number[] });
  }
  for (let round = 0; round < ROUNDS; round++) {
    for (const { system, load, rates, clientUs, serverUs } of runs) {
      const cpuBefore = cpuMs(system.pids);
      const tally = await load.run({ type: 'mix', keys: KEYS, inFlight: IN_FLIGHT, durationMs: ROUND_MS });
      rates.push((1000 * tally.operations) / tally.elapsedMs);
      clientUs.push((1000 * tally.cpuMs) / tally.operations);
      serverUs.push((1000 * (cpuMs(system.pids) - cpuBefore)) / tally.operations);
    }
  }
  for (const { system, load } of runs) {
    load.stop();
    await system.stop();
  }

  const redis = median(runs[0]!.rates);
  printTable(
    `Throughput: 100-byte values, half reads, ${IN_FLIGHT} in flight, median of ${ROUNDS} rounds`,
    ['system', 'operations/s', 'range', 'against Redis', 'client CPU, µs/op', 'server CPU, µs/op'],
    runs.map(({ system, rates, clientUs, serverUs }) => [
      system.name,
      whole(median(rates)),
      range(rates),
      `${(median(rates) / redis).toFixed(2)}×`,
      median(clientUs).toFixed(1),
      median(serverUs).toFixed(1),
    ]),
  );
}
