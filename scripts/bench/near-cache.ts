import { type Cache, connect } from '../../client/index.ts';
import { ProcessCluster, until } from '../processes.ts';
import { median, printTable, whole } from './measure.ts';

const KEYS = Array.from({ length: 1000 }, (_, index) => `key ${index}`.padEnd(16));
const VALUE = 'v'.repeat(100);
const ROUNDS = 5;
/** Shorter than the bound on staleness: hits need no I/O, so no new proof comes in during a round. */
const ROUND_MS = 400;

/** Compares a hit in a near cache with a read from a node on loopback. */
export async function nearCache(): Promise<void> {
  const cluster = await ProcessCluster.start(1);
  try {
    const { servers } = cluster;
    await using plainGrid = await connect({ servers });
    await using nearGrid = await connect({ servers, caches: { '*': { nearCache: { maxCount: KEYS.length } } } });
    const remote = await plainGrid.createCache<string, string>('near');
    const near = await nearGrid.getCache<string, string>('near');
    const metered = await nearGrid.getCache<string, string>('near', { statistics: true });
    const counts = (): { hits: number; misses: number; size: number } => metered.clientStatistics().nearCache!;
    await remote.putAll(KEYS.map((key) => [key, VALUE]));
    await until(
      () => Promise.all(KEYS.map((key) => near.get(key))).then(() => counts().size === KEYS.length),
      () => 'the near cache to fill',
    );

    const rows: string[][] = [];
    for (const inFlight of [1, 256]) {
      const before = counts();
      const [far, close]: [number[], number[]] = [[], []];
      for (let round = 0; round < ROUNDS; round++) {
        far.push(await readsPerSecond(remote, inFlight));
        close.push(await readsPerSecond(near, inFlight));
      }
      const [hits, misses] = [counts().hits - before.hits, counts().misses - before.misses];
      const ratio = `${(median(close) / median(far)).toFixed(1)}×`;
      const share = `${((100 * hits) / (hits + misses)).toFixed(2)}%`;
      rows.push([`${inFlight}`, whole(median(far)), whole(median(close)), ratio, share]);
    }
    printTable('Reads a second, 100-byte values', ['in flight', 'remote', 'near cache', 'ratio', 'hits'], rows);
  } finally {
    await cluster.stop();
  }
}

async function readsPerSecond(cache: Cache<string, string>, inFlight: number): Promise<number> {
  const start = performance.now();
  let reads = 0;
  const reader = async (): Promise<void> => {
    while (performance.now() - start < ROUND_MS) await cache.get(KEYS[reads++ % KEYS.length]!);
  };
  await Promise.all(Array.from({ length: inFlight }, reader));
  return (1000 * reads) / (performance.now() - start);
}
