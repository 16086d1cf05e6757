import type { Job, Tally } from './load.ts';

const VALUE = 'v'.repeat(100);
const FILL_IN_FLIGHT = 256;

/** The same two calls on either system, one key each. */
interface Client {
  get(key: string): Promise<string | null | undefined>;
  put(key: string, value: string): Promise<unknown>;
}

async function open(kind: string, servers: string[]): Promise<Client> {
  if (kind === 'tessera') {
    const { connect } = await import('../../client/index.ts');
    return (await connect({ servers })).getOrCreateCache<string, string>('bench');
  }
  const { Redis } = await import('ioredis');
  const redis = new Redis(`redis://${servers[0]}`, { enableAutoPipelining: true });
  return { get: (key) => redis.get(key), put: (key, value) => redis.set(key, value) };
}

/** 16 bytes. */
const keyOf = (index: number): string => `key:${String(index).padStart(12, '0')}`;

async function fill(client: Client, keys: number): Promise<number> {
  let next = 0;
  await inParallel(FILL_IN_FLIGHT, async () => {
    while (next < keys) await client.put(keyOf(next++), VALUE);
  });
  return keys;
}

async function mix(client: Client, count: number, inFlight: number, durationMs: number): Promise<number> {
  while (names.length < count) names.push(Buffer.from(keyOf(names.length)).toString());
  let running = true;
  let operations = 0;
  setTimeout(() => {
    running = false;
  }, durationMs);
  await inParallel(inFlight, async () => {
    while (running) {
      const key = names[Math.floor(Math.random() * count)]!;
      if (Math.random() < 0.5) await client.put(key, VALUE);
      else if ((await client.get(key)) !== VALUE) throw new Error(`${key} has the wrong value`);
      operations++;
    }
  });
  return operations;
}

async function inParallel(count: number, work: () => Promise<void>): Promise<void> {
  await Promise.all(Array.from({ length: count }, work));
}

const names: string[] = [];
const opening = open(process.argv[2]!, process.argv.slice(3));
process.on('disconnect', () => process.exit());
process.on('message', async (job: Job) => {
  const client = await opening;
  const [start, cpuBefore] = [performance.now(), process.cpuUsage()];
  const operations = await (job.type === 'fill'
    ? fill(client, job.keys)
    : mix(client, job.keys, job.inFlight, job.durationMs));
  const { user, system } = process.cpuUsage(cpuBefore);
  process.send!({ operations, elapsedMs: performance.now() - start, cpuMs: (user + system) / 1000 } satisfies Tally);
});
