import { setTimeout as delay } from 'node:timers/promises';
import { startLoad } from './load.ts';
import { median, printTable, range, residentBytes, whole } from './measure.ts';
import { CONTENDERS } from './systems.ts';

const ENTRIES = 1_000_000;
const ROUNDS = 3;
/** The same short pause for every system. No collection is forced. */
const SETTLE_MS = 2000;

export async function memory(): Promise<void> {
  const runs = CONTENDERS.map((start) => ({
    start,
    name: '',
    idle: [] as number[],
    full: [] as number[],
    perCopy: [] as number[],
  }));
  for (let round = 0; round < ROUNDS; round++) {
    for (const run of runs) {
      const system = await run.start();
      const load = startLoad(system);
      await load.run({ type: 'fill', keys: 1 });
      await delay(SETTLE_MS);
      const idle = residentBytes(system.pids);
      await load.run({ type: 'fill', keys: ENTRIES });
      await delay(SETTLE_MS);
      const full = residentBytes(system.pids);
      load.stop();
      await system.stop();
      run.name = system.name;
      run.idle.push(idle);
      run.full.push(full);
      run.perCopy.push((full - idle) / (ENTRIES * system.copies));
    }
  }

  const redis = median(runs[0]!.perCopy);
  printTable(
    `Resident memory: ${whole(ENTRIES)} entries, 16-byte keys, 100-byte values, median of ${ROUNDS} rounds`,
    ['system', 'empty, MB', 'full, MB', 'growth per copy, bytes', 'range', 'against Redis'],
    runs.map(({ name, idle, full, perCopy }) => [
      name,
      whole(median(idle) / 1e6),
      whole(median(full) / 1e6),
      whole(median(perCopy)),
      range(perCopy),
      `${(median(perCopy) / redis).toFixed(2)}×`,
    ]),
  );
}
