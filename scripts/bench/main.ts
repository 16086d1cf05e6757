import { availableParallelism, cpus, loadavg } from 'node:os';
import { resolve } from 'node:path';
import { parseArgs } from 'node:util';
import { evictionMemory, evictionThroughput } from './eviction.ts';
import { failover } from './failover.ts';
import { hitRatio } from './hit-ratio.ts';
import { memory } from './memory.ts';
import { nearCache } from './near-cache.ts';
import { saturation } from './saturation.ts';
import { redisVersion } from './systems.ts';
import { throughput } from './throughput.ts';

const BENCHMARKS: Record<string, (traces: string | undefined) => Promise<void> | void> = {
  throughput,
  memory,
  failover,
  saturation,
  eviction: evictionThroughput,
  'eviction-memory': evictionMemory,
  'hit-ratio': hitRatio,
  'near-cache': nearCache,
};
const BY_DEFAULT = ['throughput', 'memory', 'failover'];

try {
  const { positionals, values } = parseArgs({ allowPositionals: true, options: { traces: { type: 'string' } } });
  const chosen = positionals.length > 0 ? positionals : BY_DEFAULT;
  const unknown = chosen.find((name) => !Object.hasOwn(BENCHMARKS, name));
  if (unknown)
    throw new Error(`There is no benchmark '${unknown}'. Choose from ${Object.keys(BENCHMARKS).join(', ')}.`);
  if (values.traces !== undefined && !chosen.includes('hit-ratio'))
    throw new Error('Only the hit-ratio benchmark reads --traces. Name it, or leave the flag out.');
  // npm runs scripts in the package's folder, and keeps the caller's in INIT_CWD.
  const traces = values.traces && resolve(process.env.INIT_CWD ?? '.', values.traces);

  const machine = `${availableParallelism()} cores (${cpus()[0]?.model}), load average ${loadavg()[0]!.toFixed(1)}`;
  const redis = chosen.some((name) => BY_DEFAULT.includes(name)) ? `, Redis ${redisVersion()}` : '';
  console.log(`${machine}, Node ${process.versions.node}${redis}`);
  for (const name of chosen) await BENCHMARKS[name]!(traces);
} catch (error) {
  console.error(error instanceof Error ? error.message : error);
  process.exit(1);
}
