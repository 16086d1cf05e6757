// Tessera's half of bank.ts. Its arguments are the servers.
import { createInterface } from 'node:readline';
import { setTimeout as delay } from 'node:timers/promises';
import { type Cache, connect } from '../../../client/index.ts';
import type { CacheSettings } from '../../../proto/cache-settings.ts';
import type { Pace, Transfers } from './bank.ts';

const BATCH = 500;

type Command = { readonly cache: string } & (
  | { readonly op: 'create'; readonly settings: CacheSettings }
  | { readonly op: 'open'; readonly accounts: number; readonly balance: number }
  | ({ readonly op: 'transfer' } & Pace)
  | { readonly op: 'total' }
);

const grid = await connect({ servers: process.argv.slice(2) });
let cache: Cache<string, number>;
let accounts: string[] = [];

async function run(command: Command): Promise<unknown> {
  switch (command.op) {
    case 'create':
      cache = await grid.getOrCreateCache(command.cache, command.settings);
      return;
    case 'open':
      accounts = Array.from({ length: command.accounts }, (_, index) => `account:${`${index}`.padStart(8, '0')}`);
      for (const batch of batches()) await cache.putAll(batch.map((account) => [account, command.balance]));
      return;
    case 'transfer':
      return repeat(command);
    case 'total': {
      let total = 0;
      for (const batch of batches()) for (const balance of (await cache.getAll(batch)).values()) total += balance;
      return total;
    }
  }
}

function* batches(): Generator<string[]> {
  for (let first = 0; first < accounts.length; first += BATCH) yield accounts.slice(first, first + BATCH);
}

async function repeat({ inFlight, durationMs, perSecond }: Pace): Promise<Transfers> {
  const tally = { committed: 0, inTime: 0, conflicts: 0 };
  const end = performance.now() + durationMs;
  const worker = async (): Promise<void> => {
    for (let due = performance.now(); performance.now() < end; ) {
      const attempts = await transfer();
      tally.conflicts += attempts - 1;
      tally.committed++;
      if (performance.now() < end) tally.inTime++;
      if (perSecond === undefined) continue;
      due = Math.min(end, due + (1000 * inFlight) / perSecond);
      if (due > performance.now()) await delay(Math.ceil(due - performance.now()));
    }
  };
  await Promise.all(Array.from({ length: inFlight }, worker));
  return tally;
}

/** Resolves to the number of attempts that it took. */
function transfer(): Promise<number> {
  const below = (bound: number): number => Math.floor(Math.random() * bound);
  const first = below(accounts.length);
  const [from, to] = [accounts[first]!, accounts[(first + 1 + below(accounts.length - 1)) % accounts.length]!];
  const amount = 1 + below(10);
  return grid.transaction(async ({ attempt }) => {
    const [source, target] = await Promise.all([cache.get(from), cache.get(to)]);
    await cache.put(from, source! - amount);
    await cache.put(to, target! + amount);
    return attempt;
  });
}

for await (const line of createInterface(process.stdin)) {
  const reply = await run(JSON.parse(line)).then(
    (result) => ({ result }),
    (error) => ({ error: `${error}` }),
  );
  console.log(JSON.stringify(reply));
}
process.exit();
