// Tessera's half of contender.ts: it takes the commands of QueryLoad.java, in JSON lines.
import { createInterface } from 'node:readline';
import { setTimeout as delay } from 'node:timers/promises';
import { type Cache, type CacheSettings, connect, type QueryOptions } from '../../../client/index.ts';
import type { Answer, Tally, WriteStyle } from './contender.ts';
import type { Entry } from './data.ts';
import type { Params, Workload } from './workloads.ts';

const TIMEOUT_MS = 300_000;
const BACKLOG_POLL_MS = 5;

type Command = { readonly cache: string } & (
  | { readonly op: 'register'; readonly name: string; readonly text: string }
  | { readonly op: 'create'; readonly settings: CacheSettings }
  | { readonly op: 'drop' }
  | { readonly op: 'stage'; readonly entries: readonly Entry[] }
  | ({ readonly op: 'write' } & WriteStyle)
  | ({ readonly op: 'query'; readonly text: string } & QueryOptions)
  | ({ readonly op: 'repeat'; readonly durationMs: number; readonly hitCountAccuracy: number } & Workload)
);

const grid = await connect({ servers: [process.argv[2]!], timeoutMs: TIMEOUT_MS });
let staged: readonly Entry[] = [];

async function run(command: Command): Promise<unknown> {
  switch (command.op) {
    case 'register':
      return grid.schemas.register(command.name, command.text);
    case 'create':
      return void (await grid.getOrCreateCache(command.cache, command.settings));
    case 'drop':
      return grid.dropCache(command.cache);
    case 'stage':
      staged = command.entries;
      return;
    case 'write':
      return write(await grid.getCache(command.cache), command);
    case 'query': {
      const { op: _, cache, text, ...options } = command;
      const answer = await (await grid.getCache(cache)).query<object>(text, options);
      return {
        ...answer,
        hits: answer.hits.map((hit) => ('_type' in hit ? hit : Object.values(hit))),
      } satisfies Answer;
    }
    case 'repeat': {
      const { text, maxResults, hitCountAccuracy, inFlight } = command;
      const cache = await grid.getCache(command.cache);
      const options = command.paramSets.map((params) => ({
        params: withVectors(params),
        maxResults,
        hitCountAccuracy,
      }));
      const end = performance.now() + command.durationMs;
      const more = (): boolean => performance.now() < end;
      return keepInFlight(inFlight, more, (call) => cache.query(text, options[call % options.length]));
    }
  }
}

async function write(cache: Cache<unknown, unknown>, { inFlight, batch }: WriteStyle): Promise<Tally> {
  const began = performance.now();
  await keepInFlight(
    inFlight,
    (call) => call * batch < staged.length,
    (call) =>
      batch === 1 ? cache.put(...staged[call]!) : cache.putAll(staged.slice(call * batch, (call + 1) * batch)),
  );
  while ((await cache.searchStatistics()).index?.backlog) await delay(BACKLOG_POLL_MS);
  return { operations: staged.length, elapsedMs: performance.now() - began };
}

async function keepInFlight(
  inFlight: number,
  more: (call: number) => boolean,
  start: (call: number) => Promise<unknown>,
): Promise<Tally> {
  const began = performance.now();
  let calls = 0;
  const worker = async (): Promise<void> => {
    while (more(calls)) await start(calls++);
  };
  await Promise.all(Array.from({ length: inFlight }, worker));
  return { operations: calls, elapsedMs: performance.now() - began };
}

function withVectors(params: Params): Params {
  const typed = (value: unknown): unknown => (Array.isArray(value) ? Float32Array.from(value) : value);
  return Object.fromEntries(Object.entries(params).map(([name, value]) => [name, typed(value)]));
}

for await (const line of createInterface(process.stdin)) {
  const reply = await run(JSON.parse(line)).then(
    (result) => ({ result }),
    (error) => ({ error: `${error}` }),
  );
  console.log(JSON.stringify(reply));
}
process.exit();
