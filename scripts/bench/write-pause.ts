import { setTimeout as delay } from 'node:timers/promises';
import { connect } from '../../client/index.ts';

const WRITERS = 64;
const KEYS_PER_WRITER = 200;
const BEFORE_MS = 1500;
/** The measurement ends this long after the last slow write. */
const CALM_MS = 2000;
const SLOW_MS = 250;

/**
 * Writes to every segment, injects the fault, and returns the longest that any write took. No write may fail, and the
 * last acknowledged value of every key must be there afterwards.
 */
export async function writePause(servers: readonly string[], fault: () => unknown): Promise<number> {
  const grid = await connect({ servers });
  const cache = await grid.getOrCreateCache<string, number>('pause');
  const acknowledged = new Map<string, number>();
  let faultAt = Infinity;
  let calmSince = Infinity;
  let longestMs = 0;
  const writers = Array.from({ length: WRITERS }, async (_, writer) => {
    for (let count = 0; performance.now() - calmSince < CALM_MS; count++) {
      const key = `${writer}-${count % KEYS_PER_WRITER}`;
      const start = performance.now();
      await cache.put(key, count);
      const end = performance.now();
      acknowledged.set(key, count);
      if (end < faultAt) continue;
      longestMs = Math.max(longestMs, end - start);
      if (end - start > SLOW_MS) calmSince = end;
    }
  });
  const done = Promise.all(writers);
  await Promise.race([delay(BEFORE_MS), done]);
  faultAt = performance.now();
  await fault();
  calmSince = performance.now();
  await done;

  const stored = await cache.getAll(acknowledged.keys());
  await grid.close();
  for (const [key, value] of acknowledged)
    if (stored.get(key) !== value) throw new Error(`The write to ${key} was lost`);
  return longestMs;
}
