import type { Grid } from '../../client/index.ts';
import type { CacheSettings } from '../../proto/cache-settings.ts';
import type { Secured } from '../processes.ts';
import type { Job, Tally } from './load.ts';

const VALUE = 'v'.repeat(100);
const FILL_IN_FLIGHT = 256;
const FILL_IN_FLIGHT_BYTES = 4_000_000;
const { settings, secured }: { settings: CacheSettings; secured?: Secured } = JSON.parse(process.argv[3]!);

/** The same two calls on either system, one key each. */
interface Client {
  get(key: string): Promise<string | null | undefined>;
  put(key: string, value: string): Promise<unknown>;
}

/** Tessera's alone. */
let grid: Grid | undefined;

async function open(kind: string, servers: string[]): Promise<Client> {
  if (kind === 'tessera') {
    const { connect } = await import('../../client/index.ts');
    grid = await connect({ servers, ...secured });
    return grid.getOrCreateCache<string, string>('bench', settings);
  }
  const { Redis } = await import('ioredis');
  const redis = new Redis(`redis://${servers[0]}`, { enableAutoPipelining: true });
  return { get: (key) => redis.get(key), put: (key, value) => redis.set(key, value) };
}

/** 16 bytes. */
const keyOf = (index: number): string => `key:${String(index).padStart(12, '0')}`;

async function fill(client: Client, keys: number, valueBytes = VALUE.length): Promise<number> {
  const value = 'v'.repeat(valueBytes);
  let next = 0;
  await inParallel(Math.min(FILL_IN_FLIGHT, Math.ceil(FILL_IN_FLIGHT_BYTES / valueBytes)), async () => {
    while (next < keys) await client.put(keyOf(next++), value);
  });
  return keys;
}

async function mix(client: Client, count: number, inFlight: number, durationMs: number): Promise<number> {
  while (names.length < count) names.push(Buffer.from(keyOf(names.length)).toString());
  const absent = settings.eviction ? VALUE : undefined;
  let running = true;
  let operations = 0;
  setTimeout(() => {
    running = false;
  }, durationMs);
  await inParallel(inFlight, async () => {
    while (running) {
      const key = names[Math.floor(Math.random() * count)]!;
      if (Math.random() < 0.5) await client.put(key, VALUE);
      else if (((await client.get(key)) ?? absent) !== VALUE) throw new Error(`${key} has the wrong value`);
      operations++;
    }
  });
  return operations;
}

function run(client: Client, job: Job): Promise<number> {
  switch (job.type) {
    case 'fill':
      return fill(client, job.keys, job.valueBytes);
    case 'mix':
      return mix(client, job.keys, job.inFlight, job.durationMs);
    case 'transaction':
      return grid!.transaction(() => fill(client, 2));
  }
}

async function inParallel(count: number, work: () => Promise<void>): Promise<void> {
  await Promise.all(Array.from({ length: count }, work));
}

const names: string[] = [];
const opening = open(process.argv[2]!, process.argv.slice(4));
process.on('disconnect', () => process.exit());
process.on('message', async (job: Job) => {
  const client = await opening;
  const [start, cpuBefore] = [performance.now(), process.cpuUsage()];
  const operations = await run(client, job);
  const { user, system } = process.cpuUsage(cpuBefore);
  process.send!({ operations, elapsedMs: performance.now() - start, cpuMs: (user + system) / 1000 } satisfies Tally);
});
