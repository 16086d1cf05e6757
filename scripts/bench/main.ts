import { availableParallelism, cpus, loadavg } from 'node:os';
import { resolve } from 'node:path';
import { parseArgs } from 'node:util';
import { evictionMemory, evictionThroughput } from './eviction.ts';
import { failover } from './failover.ts';
import { hitRatio } from './hit-ratio.ts';
import { memory } from './memory.ts';
import { nearCache } from './near-cache.ts';
import { OVERLOAD_FLAGS, overload } from './overload/overload.ts';
import { QUERY_FLAGS, query } from './query/query.ts';
import { saturation } from './saturation.ts';
import { security } from './security.ts';
import { redisVersion } from './systems.ts';
import { throughput } from './throughput.ts';
import { TRANSACTION_FLAGS, transactions } from './transactions/transactions.ts';

const FLAGS = {
  'hit-ratio': { traces: { type: 'string' } },
  overload: OVERLOAD_FLAGS,
  query: QUERY_FLAGS,
  transactions: TRANSACTION_FLAGS,
} as const;
const options = { ...FLAGS['hit-ratio'], ...FLAGS.overload, ...FLAGS.query, ...FLAGS.transactions };
type Flags = ReturnType<typeof parseArgs<{ options: typeof options }>>['values'];

const BENCHMARKS: Record<string, (flags: Flags) => Promise<void> | void> = {
  throughput,
  memory,
  failover,
  saturation,
  overload,
  security,
  eviction: evictionThroughput,
  'eviction-memory': evictionMemory,
  // npm runs scripts in the package's folder, and keeps the caller's in INIT_CWD.
  'hit-ratio': ({ traces }) => hitRatio(traces && resolve(process.env.INIT_CWD ?? '.', traces)),
  'near-cache': nearCache,
  query,
  transactions,
};
const BY_DEFAULT = ['throughput', 'memory', 'failover'];

try {
  const { positionals, values } = parseArgs({ allowPositionals: true, options });
  const chosen = positionals.length > 0 ? positionals : BY_DEFAULT;
  const unknown = chosen.find((name) => !Object.hasOwn(BENCHMARKS, name));
  if (unknown)
    throw new Error(`There is no benchmark '${unknown}'. Choose from ${Object.keys(BENCHMARKS).join(', ')}.`);
  for (const flag of Object.keys(values)) {
    const readers = Object.entries(FLAGS).flatMap(([name, flags]) => (flag in flags ? [name] : []));
    if (!readers.some((name) => chosen.includes(name)))
      throw new Error(`Only the ${readers.join(' or ')} benchmark reads --${flag}. Name it, or leave the flag out.`);
  }

  const machine = `${availableParallelism()} cores (${cpus()[0]?.model}), load average ${loadavg()[0]!.toFixed(1)}`;
  const redis = chosen.some((name) => BY_DEFAULT.includes(name)) ? `, Redis ${redisVersion()}` : '';
  console.log(`${machine}, Node ${process.versions.node}${redis}`);
  for (const name of chosen) await BENCHMARKS[name]!(values);
} catch (error) {
  console.error(error instanceof Error ? error.message : error);
  process.exit(1);
}
