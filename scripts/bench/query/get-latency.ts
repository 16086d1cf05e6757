import { connect } from '../../../client/index.ts';
import type { Contender } from './contender.ts';
import { keyOf, uniform } from './data.ts';
import type { Workload } from './workloads.ts';

const GET_EVERY_MS = 2;
const WARM_UP_GETS = 2000;

/**
 * The sorted times of Tessera's gets while it runs one scan after another. They are sent by the clock and not as the
 * last returns, so that a stall counts against every get that it would have held up.
 */
export async function getsDuring(
  tessera: Contender,
  scan: Workload,
  entries: number,
  durationMs: number,
): Promise<number[]> {
  const grid = await connect({ servers: [tessera.server.address] });
  const cache = await grid.getCache(scan.cache);
  const timedGet = async (index: number): Promise<number> => {
    const began = performance.now();
    await cache.get(keyOf(Math.floor(entries * uniform(30, index))));
    return performance.now() - began;
  };
  for (let index = 0; index < WARM_UP_GETS; index++) await timedGet(index);

  const gets: Promise<number>[] = [];
  const timer = setInterval(() => gets.push(timedGet(gets.length)), GET_EVERY_MS);
  await tessera.repeat({ ...scan, inFlight: 1 }, durationMs).finally(() => clearInterval(timer));
  const times = await Promise.all(gets);
  await grid.close();
  return times.sort((a, b) => a - b);
}
