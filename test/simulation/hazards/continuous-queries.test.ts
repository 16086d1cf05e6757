import { isDeepStrictEqual } from 'node:util';
import { expect, test } from 'vitest';
import { KeptAnswer } from '../../../client/continuous/kept-answer.ts';
import { ResumingStream } from '../../../client/events/resuming-stream.ts';
import { PROTOBUF } from '../../../client/formats.ts';
import { hitReader } from '../../../client/query.ts';
import { Session } from '../../../client/session.ts';
import { Matchers } from '../../../node/events/matching.ts';
import { Codec } from '../../../node/events/messages.ts';
import { ClosedError, NotAppliedError, TesseraError } from '../../../proto/errors.ts';
import { SchemaSet } from '../../../proto/schema/schema-set.ts';
import { marshal, unmarshal } from '../../../proto/values/marshal.ts';
import { CACHE, type GridOptions, SHARED, type SimulatedNode } from '../grid.ts';
import { loadEnginesAtOnce } from '../queries/instruments.ts';
import { type Scenario, scenario } from './scenario.ts';

const SEEDS = Number(process.env.SEEDS ?? 3);
const QUERIES = ['FROM json WHERE n < 50', 'SELECT n FROM json WHERE n >= 30'];
const params = new Map();
const wrap = (value: unknown) => marshal(value, SchemaSet.empty);
const range = (length: number) => Array.from({ length }, (_, index) => index);

async function gridOf(options: GridOptions) {
  const grid = await scenario(options);
  // Each node imports the compiler when it first needs it. That takes real time, of which a seed must know nothing.
  const load = (matchers: Matchers) => Matchers.prototype.matcherFor.call(matchers, {}, {}).catch(() => {});
  const loaded = new WeakSet<Matchers>();
  for (const method of ['check', 'matcherFor'] as const) {
    grid.patches.around(Matchers, method, (matchers, original, ...args) => {
      if (!loaded.has(matchers) && loaded.add(matchers)) grid.world.standStillFor(load(matchers));
      return original(...args);
    });
  }
  loadEnginesAtOnce(grid.patches, () => grid.world);
  return grid;
}

/** The production client's kept answer, over a connection that the test can break, with a listener that it can stall. */
class Follower {
  /** What the events alone add up to. */
  readonly mirror = new Map();
  readonly faults: string[] = [];
  readonly gaps = new Set<string>();
  readonly text: string;
  answer!: KeptAnswer<unknown, unknown>;
  stalled: Promise<unknown> | undefined;
  node!: SimulatedNode;
  disconnect = () => {};

  constructor(text: string) {
    this.text = text;
  }

  async start(grid: Scenario) {
    const { clock } = grid.addClient().process.runtime;
    const request = { text: this.text, params };
    const stream = await ResumingStream.open((it) => this.#connect(grid, it), request, clock, 15_000);
    const backend = { schemas: SchemaSet.empty, refreshSchemas: async () => SchemaSet.empty };
    const source = { session: new Session(backend, {}, (it) => this.faults.push(it)), cache: CACHE, coders: PROTOBUF };
    const onChange = ({ type, key, value, previous }) => {
      const fits = (type === 'join') !== this.mirror.has(key) && isDeepStrictEqual(previous, this.mirror.get(key));
      if (!fits) this.faults.push(`The ${type} of ${key} does not follow from the events before it.`);
      if (type === 'leave') this.mirror.delete(key);
      else this.mirror.set(key, value);
      return this.stalled;
    };
    this.answer = new KeptAnswer(stream, source, { onChange, keepValues: true, maxCount: 10_000, maxBytes: 1e9 });
    await this.answer.gathered;
    return this;
  }

  async #connect({ world, nodes }: Scenario, request) {
    const node = world.random.pick(nodes);
    const broken = new Promise<never>((_, reject) => {
      this.disconnect = () => reject(new NotAppliedError('The connection broke.'));
    });
    const call = (work) =>
      Promise.race([broken, node.begin(work)]).catch((error) => {
        throw error instanceof ClosedError ? new NotAppliedError(error.message) : error;
      });
    this.node = node;
    const stream = await call(() => node.node.continuousQuery(CACHE, request));
    const next = async () => {
      const batch = await call(() => stream.next());
      for (const { reason } of batch.notices) if (reason) this.gaps.add(reason);
      return batch;
    };
    return { next, close: () => void node.begin(async () => stream.close()) };
  }
}

async function answerTo(grid: Scenario, text: string) {
  const [node] = grid.nodes;
  const { columns, rows } = await node.run(() => node.node.query(CACHE, { text, params, offset: 0, maxResults: 1e4 }));
  const read = hitReader(columns, PROTOBUF.value);
  return new Map(rows.map((row) => [unmarshal(row.key, SchemaSet.empty), read(row, [SchemaSet.empty, 'refuse'])]));
}

/** Writes in every way until it is told to stop. */
function write(grid: Scenario) {
  const client = grid.addClient();
  const random = grid.world.random.fork();
  let running = true;
  const writers = range(3).map(() =>
    client.begin(async (cache) => {
      while (running) {
        const key = wrap(random.int(0, 60));
        const options = { skipListeners: random.chance(0.3) };
        const lifespan = random.chance(0.2) ? random.int(1, 800) : undefined;
        const call = random.chance(0.2)
          ? cache.remove(key, undefined, options)
          : cache.put(key, wrap({ n: random.int(0, 99) }), undefined, { ...options, lifespan });
        await call.catch((error) => expect(error).toBeInstanceOf(TesseraError));
        await new Promise<void>((resolve) => client.process.schedule(random.between(0, 60), resolve));
      }
    }),
  );
  return () => {
    running = false;
    return grid.world.settle(Promise.all(writers));
  };
}

const fill = (grid: Scenario, count: number) =>
  grid.client.run((cache) => cache.putAll(range(count).map((n) => [wrap(1000 + n), wrap({ n: n % 100 })])));

type Upheaval = (grid: Scenario, followers: Follower[]) => Promise<unknown>;

async function crash(grid: Scenario, followers: Follower[], victim: SimulatedNode) {
  victim.kill();
  for (const follower of followers) if (follower.node === victim) follower.disconnect();
  await grid.world.run(grid.world.random.between(0, 3000));
  await grid.world.settle(grid.restart(victim));
}

const UPHEAVALS: Record<string, Upheaval> = {
  crash: (grid, followers) => crash(grid, followers, grid.world.random.pick(grid.nodes)),
  "crash of a follower's node": (grid, followers) => crash(grid, followers, followers[0].node),
  join: (grid) => grid.world.settle(grid.boot()),
  async clear(grid) {
    await fill(grid, 2400);
    await grid.world.run(grid.world.random.between(0, 50));
    await grid.client.run((cache) => cache.clear());
  },
  async overrun(grid, followers) {
    let resume!: () => void;
    const stalled = new Promise<void>((resolve) => (resume = resolve));
    for (const follower of followers) follower.stalled = stalled;
    await grid.world.run(1500);
    const recorders = grid.nodes.flatMap(({ node }) => [...node.listeners.retention.recorders]);
    for (const trail of recorders.flatMap(({ trails }) => trails)) trail?.trim(Infinity, 0);
    resume();
  },
  schema({ nodes: [node] }) {
    const text = 'syntax = "proto3"; message Unrelated {}';
    return node.run(() => node.node.registerSchema('unrelated.proto', text));
  },
};

test.each(range(SEEDS))('a kept answer equals the query after writes amid upheavals: seed %i', async (seed) => {
  const owners = 2 - (seed % 2);
  const store = seed % 4 === 2 ? { store: { type: 'local' }, eviction: { maxCount: 20 } } : {};
  const grid = await gridOf({ nodes: 3, seed, cache: { segments: 4, owners, ...store } });
  const { world } = grid;
  await fill(grid, 100);
  let stop = write(grid);
  const followers: Follower[] = [];
  for (const text of QUERIES) followers.push(await world.settle(new Follower(text).start(grid)));

  const names = Object.keys(UPHEAVALS);
  while (names.length > 0) {
    const [name] = names.splice(world.random.int(0, names.length - 1), 1);
    await world.run(300);
    await UPHEAVALS[name](grid, followers);
    // Often in the middle of reading the cache again.
    await world.run(world.random.between(0, 10));
    world.random.pick(followers).disconnect();
    await grid.untilSafe();
    await stop();
    await world.run(1500);
    for (const { text, answer, mirror, faults } of followers) {
      const expected = await answerTo(grid, text);
      await world.eventually(() => expect([answer.inSync, new Map(answer)], name).toEqual([true, expected]), 3000);
      expect([mirror, faults], name).toEqual([expected, []]);
    }
    stop = write(grid);
  }
  const met = followers.flatMap(({ gaps }) => [...gaps]);
  expect(met).toEqual(
    expect.arrayContaining(['cleared', 'overrun', 'switched', ...(owners === 1 ? ['dataLost'] : [])]),
  );
});

test('changes that do not match never leave their owners', async () => {
  const grid = await gridOf({ nodes: 3, seed: 1 });
  let sent = 0;
  grid.patches.around(Codec, 'encodeAnswer', (_, encode, answer) => {
    for (const { events } of answer.parts) sent += events.length;
    return encode(answer);
  });
  await fill(grid, 100);
  const { mirror } = await grid.world.settle(new Follower('FROM json WHERE n = 7').start(grid));
  await fill(grid, 200);
  await grid.world.run(500);
  expect([sent, [...mirror.keys()]]).toEqual([3, [1007, 1107]]);
});

test('a cache with a shared store is refused', async () => {
  const grid = await gridOf({ nodes: 1, seed: 1, cache: { store: { type: SHARED } } });
  await expect(grid.world.settle(new Follower(QUERIES[0]).start(grid))).rejects.toThrow('only in its shared store');
});
