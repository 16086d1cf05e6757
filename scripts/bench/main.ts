import { availableParallelism, cpus, loadavg } from 'node:os';
import { failover } from './failover.ts';
import { memory } from './memory.ts';
import { saturation } from './saturation.ts';
import { redisVersion } from './systems.ts';
import { throughput } from './throughput.ts';

const BENCHMARKS: Record<string, () => Promise<void>> = { throughput, memory, failover, saturation };
const BY_DEFAULT = ['throughput', 'memory', 'failover'];

const chosen = process.argv.length > 2 ? process.argv.slice(2) : BY_DEFAULT;
try {
  const unknown = chosen.find((name) => !Object.hasOwn(BENCHMARKS, name));
  if (unknown)
    throw new Error(`There is no benchmark '${unknown}'. Choose from ${Object.keys(BENCHMARKS).join(', ')}.`);
  const machine = `${availableParallelism()} cores (${cpus()[0]?.model}), load average ${loadavg()[0]!.toFixed(1)}`;
  console.log(`${machine}, Node ${process.versions.node}, Redis ${redisVersion()}`);
  for (const name of chosen) await BENCHMARKS[name]!();
} catch (error) {
  console.error(error instanceof Error ? error.message : error);
  process.exit(1);
}
