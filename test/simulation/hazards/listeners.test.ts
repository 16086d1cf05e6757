import { describe, expect, test } from 'vitest';
import { QUEUE_BYTES } from '../../../node/events/local-stream.ts';
import { decodeToken, encodeToken } from '../../../node/events/position.ts';
import { Reading } from '../../../node/events/reading.ts';
import { limits } from '../../../proto/limits.ts';
import { type Interest, sizeOf } from '../../../proto/listening.ts';
import { WireWriter } from '../../../proto/wire/writer.ts';
import { CACHE, type GridOptions, SHARED, type SimulatedClient, type SimulatedNode } from '../grid.ts';
import { NearClient, Subscriber, servePulls, servePullsOn } from '../subscribers.ts';
import { bytes, type Scenario, scenario } from './scenario.ts';

const KEYS = Array.from({ length: 12 }, (_, index) => `key ${index}`);
const text = (value: Uint8Array | undefined) => value && Buffer.from(value).toString();
const upTo = (last: number, first = 1) => Array.from({ length: last - first + 1 }, (_, index) => first + index);

async function listening(options: GridOptions) {
  const grid = await scenario(options);
  servePulls(grid);
  const subscribe = (where: SimulatedClient | SimulatedNode, interest?: Partial<Interest>) =>
    grid.world.settle(Subscriber.start(where, interest));
  return { grid, subscribe };
}

/** Counts each key up from 1. Finishing gives the last number of each, once the subscribers have had time. */
function countUp(grid: Scenario) {
  const client = grid.addClient();
  let running = true;
  const writers = KEYS.map((key) =>
    client.begin(async (cache) => {
      for (let count = 1; ; count++) {
        await cache.put(bytes(key), bytes(`${count}`), undefined, { timeoutMs: 60_000 });
        if (!running) return count;
        await new Promise<void>((resolve) => client.process.schedule(grid.world.random.between(0, 400), resolve));
      }
    }),
  );
  return async () => {
    running = false;
    const counts = await grid.world.settle(Promise.all(writers));
    await grid.world.run(6000);
    return counts;
  };
}

const numbersHeard = ({ events }: Subscriber) =>
  KEYS.map((key) => events.filter((event) => text(event.key) === key).map(({ value }) => Number(text(value))));

function stall(subscriber: Subscriber) {
  let resume!: () => void;
  subscriber.stalled = new Promise<void>((resolve) => (resume = resolve));
  return resume;
}

describe('a cluster-wide listener', () => {
  test.each([
    ['a primary dies', (grid: Scenario) => grid.nodes[1].kill()],
    ["the listener's node dies", (grid: Scenario) => grid.nodes[0].kill()],
    ["the listener's node freezes", (grid: Scenario) => grid.nodes[0].pause()],
    ["the listener's node leaves", (grid: Scenario) => grid.nodes[0].terminate()],
    ['a node joins', (grid: Scenario) => void grid.boot()],
  ])('hears numbered writes in order, once each and without a gap, when %s', async (_, fault) => {
    const { grid, subscribe } = await listening({ nodes: 3, seed: 1 });
    const subscribers = [await subscribe(grid.addClient([grid.nodes[0].host])), await subscribe(grid.nodes[2])];
    const finish = countUp(grid);
    await grid.world.run(300);
    fault(grid);
    await grid.world.run(2000);
    const counts = await finish();
    for (const subscriber of subscribers) {
      expect(subscriber.gaps).toEqual([]);
      expect(subscriber.breaks).toEqual([]);
      expect(numbersHeard(subscriber)).toEqual(counts.map((count) => upTo(count)));
    }
  });

  test('that lags while segments move gets what it lacks from their former owners', async () => {
    const { grid, subscribe } = await listening({ nodes: 2, seed: 2, cache: { owners: 1 } });
    const subscriber = await subscribe(grid.addClient());
    const resume = stall(subscriber);
    const finish = countUp(grid);
    await grid.world.run(500);
    await grid.world.settle(grid.boot());
    await grid.untilSafe();
    resume();
    const counts = await finish();
    expect(subscriber.gaps).toEqual([]);
    expect(numbersHeard(subscriber)).toEqual(counts.map((count) => upTo(count)));
  });

  test('is told which segments have lost their data, and hears of them again afterwards', async () => {
    const { grid, subscribe } = await listening({ nodes: 3, seed: 3, cache: { owners: 1 } });
    const subscriber = await subscribe(grid.addClient([grid.nodes[0].host]));
    const victim = grid.nodes[1];
    const lost = [...grid.ownerships.keys()].filter((segment) => grid.ownerships[segment].primary === victim.id);
    const key = grid.keyWhere((it) => grid.primaryOf(it) === victim);
    await grid.put(key, 'old');
    await grid.world.run(100);
    await grid.world.settle(grid.restart(victim));
    await grid.untilSafe();
    await grid.put(key, 'new');
    await grid.world.run(100);
    expect(subscriber.gaps.flatMap(({ segments }) => segments).sort((a, b) => a - b)).toEqual(lost);
    expect(new Set(subscriber.gaps.map(({ reason }) => reason))).toEqual(new Set(['dataLost']));
    expect(subscriber.events.map(({ type, value }) => `${type} ${text(value)}`)).toEqual([
      'created old',
      'created new',
    ]);
  });

  test('gets the current state joined to later events, though its node dies halfway', async () => {
    const { grid, subscribe } = await listening({ nodes: 3, seed: 4, cache: { segments: 3 } });
    const cold = upTo(400).map((index) => [bytes(`cold ${index}`), Buffer.alloc(16_000)] as const);
    await grid.client.run((cache) => cache.putAll(cold));
    const finish = countUp(grid);
    await grid.world.run(300);
    const subscriber = await subscribe(grid.addClient([grid.nodes[0].host]), { includeCurrentState: true });
    await grid.world.until(() => subscriber.notices.length > 100);
    expect(subscriber.caughtUp).toBe(false);
    grid.nodes[0].kill();
    await grid.world.until(() => subscriber.caughtUp);
    const counts = await finish();

    const created = subscriber.events.filter(({ type }) => type === 'created').map(({ key }) => text(key));
    expect(created.sort()).toEqual([...cold.map(([key]) => text(key)), ...KEYS].sort());
    expect([subscriber.gaps, subscriber.breaks]).toEqual([[], []]);
    const heard = numbersHeard(subscriber);
    expect(heard).toEqual(counts.map((count, at) => upTo(count, heard[at][0])));
  });

  test('of a local cache is told when its events begin to come from another member', async () => {
    const { grid, subscribe } = await listening({ nodes: 3, seed: 5, cache: { mode: 'local' } });
    const subscriber = await subscribe(grid.addClient([grid.nodes[0].host]));
    grid.nodes[0].kill();
    await grid.world.until(() => subscriber.gaps.length > 0);
    expect(subscriber.gaps).toEqual([{ type: 'gap', reason: 'switched', segments: upTo(15, 0) }]);
  });

  test('is told of a gap when a forced recovery overrules writes that it has heard of', async () => {
    const { grid } = await listening({ nodes: 3, seed: 17, cache: { mode: 'replicated', segments: 1 } });
    const [lonely, ...majority] = grid.nodes;
    const events = ['created', 'modified'] as const;
    await grid.world.settle(Subscriber.start(lonely));
    const stream = await grid.world.settle(majority[0].node.listen(CACHE, { events }));
    await grid.world.settle(stream.next());
    grid.referee.watching = false;
    grid.partition([lonely]);
    await majority[0].put('k', 'overruled');
    const { resumeToken } = await grid.world.settle(stream.next());
    for (const node of majority) node.kill();
    await grid.world.run(10_000);
    await grid.world.settle(lonely.node.rescue.recover({ memberIds: majority.map(({ id }) => id), lostSegments: 0 }));
    for (const count of upTo(5)) await lonely.put('k', `${count}`);

    const subscriber = await grid.world.settle(Subscriber.start(lonely, { resumeToken }));
    await grid.world.run(100);
    expect(subscriber.notices).toEqual([{ type: 'gap', reason: 'dataLost', segments: [0] }]);
  });

  test.each([
    ['an index', { index: 2 ** 40 }, 'dataLost'],
    ['a history', { history: 2 ** 40 }, 'switched'],
  ])('whose token names %s that there has never been gets a gap, and then events', async (_, forged, reason) => {
    const { grid, subscribe } = await listening({ nodes: 2, seed: 18, cache: { segments: 1 } });
    const stream = await grid.world.settle(grid.nodes[0].node.listen(CACHE, { events: ['created'] }));
    const { source, positions } = decodeToken((await grid.world.settle(stream.next())).resumeToken);
    const resumeToken = encodeToken(new WireWriter(), { source, positions: [{ ...positions[0], ...forged }] });
    const subscriber = await subscribe(grid.nodes[1], { resumeToken });
    await grid.world.run(100);
    await grid.put('k', 'v');
    await grid.world.run(100);
    expect(subscriber.notices).toMatchObject([{ type: 'gap', reason }, { type: 'created' }]);
  });

  test('is told of a gap when a clear removes entries that were only in a shared store', async () => {
    const { grid, subscribe } = await listening({
      nodes: 1,
      seed: 19,
      cache: { segments: 1, store: { type: SHARED } },
    });
    const subscriber = await subscribe(grid.nodes[0]);
    await grid.put('k', 'v');
    await grid.client.run((cache) => cache.evict(bytes('k')).then(() => cache.clear()));
    await grid.world.run(100);
    expect(subscriber.notices).toMatchObject([{ type: 'created' }, { type: 'gap', reason: 'cleared' }]);
  });

  test('gets a gap for what its converter makes too large for a batch', async () => {
    const { grid, subscribe } = await listening({ nodes: 1, seed: 20, cache: { segments: 1 } });
    const [node] = grid.nodes;
    const large = Buffer.alloc(limits.valueBytes);
    node.node.listeners.selections.converters.define('large', () => () => large);
    const subscriber = await subscribe(node, { converter: { name: 'large', params: new Map() } });
    await grid.fill(10);
    await grid.world.until(() => subscriber.notices.length > 0);
    expect(subscriber.events.reduce((sum, event) => sum + sizeOf(event), 0)).toBeLessThan(limits.messageBytes);
    expect(subscriber.notices.at(-1)).toEqual({ type: 'gap', reason: 'failed', segments: [0] });
  });

  test('costs an owner far fewer answers than writes, however many others listen', async () => {
    const { grid, subscribe } = await listening({ nodes: 1, seed: 21 });
    const subscribers: Subscriber[] = [];
    for (const _ of upTo(20)) subscribers.push(await subscribe(grid.nodes[0]));
    let answers = 0;
    grid.patches.around(Reading, 'answer', (_, answer, ...args) => ++answers && answer(...args));
    for (const count of upTo(200)) await grid.put('k', `${count}`);
    await grid.world.until(() => subscribers.every(({ events }) => events.length === 200));
    expect(answers).toBeLessThan(200);
  });

  test('leaves the cache unobserved some time after it has gone', async () => {
    const { grid } = await listening({ nodes: 2, seed: 6 });
    const stream = await grid.world.settle(grid.nodes[0].node.listen(CACHE, { events: ['created'] }));
    const recording = () => grid.nodes.map(({ node }) => node.listeners.retention.recorders.size);
    await grid.world.run(45_000);
    expect(recording()).toEqual([1, 1]);
    stream.close();
    await grid.world.run(45_000);
    expect(recording()).toEqual([0, 0]);
    expect(grid.nodes[0].node.replicator.copiesOf(CACHE)!.cache.changes.wantsPrevious).toBe(false);
  });
});

test('a listener that stops reading during writes to a hot key holds up no writer, costs bounded memory, and is told of the gap', async () => {
  const { grid, subscribe } = await listening({ nodes: 1, seed: 7 });
  const [node] = grid.nodes;
  const [remote, local] = [await subscribe(grid.addClient()), await subscribe(node, { scope: 'local' })];
  const resumes = [remote, local].map(stall);
  const value = Buffer.alloc(256 * 1024);
  const writes = limits.eventHistoryBytes / value.length;
  for (let count = 0; count < writes; count++) {
    await node.run((cache) => cache.put(bytes('hot'), value.fill(count), undefined, { timeoutMs: 10 }));
    expect(node.node.listeners.retention.bytes).toBeLessThanOrEqual(limits.eventHistoryBytes);
  }
  for (const resume of resumes) resume();
  await grid.world.run(100);
  await grid.put('hot', 'calm');
  await grid.world.run(100);
  for (const { gaps, events, breaks } of [remote, local]) {
    expect(gaps).toEqual([{ type: 'gap', reason: 'overrun', segments: [grid.segmentOf('hot')] }]);
    expect(events.length * value.length).toBeLessThan(QUEUE_BYTES);
    expect(text(events.at(-1)!.value)).toBe('calm');
    expect(breaks.length).toBe(0);
  }
});

test('a local listener hears nothing of segments that move', async () => {
  const { grid, subscribe } = await listening({ nodes: 2, seed: 8 });
  await grid.fill();
  await grid.world.run(500);
  const joiner = await grid.world.settle(grid.boot());
  await grid.world.until(() => joiner.node.replicator.copiesOf(CACHE));
  const subscribers = [await subscribe(grid.nodes[0], { scope: 'local' }), await subscribe(joiner, { scope: 'local' })];
  await grid.untilSafe();
  expect(subscribers.map(({ notices }) => notices)).toEqual([[], []]);
});

test('a synchronous listener whose node is frozen holds up a writer no longer than its timeout', async () => {
  const { grid } = await listening({ nodes: 3, seed: 9 });
  const listener = grid.nodes[2];
  const key = grid.keyWhere((it) => ![grid.primaryOf(it), ...grid.backupsOf(it)].includes(listener));
  const sync = { phase: 'after', timeoutMs: 300, hear: async () => {} } as const;
  await grid.world.settle(listener.node.attach(CACHE, { events: ['created'] }, sync));
  listener.pause();
  const start = grid.world.now;
  await grid.primaryOf(key).put(key, 'value');
  expect(grid.world.now - start).toBeGreaterThanOrEqual(300);
  expect(grid.world.now - start).toBeLessThan(400);
});

test.each([
  ['its node is found to be down', 'cluster'],
  ['it is closed', 'cluster'],
  ['it is closed', 'primary'],
] as const)('a stuck synchronous listener lets go of a writer when %s (scope %s)', async (when, scope) => {
  const { grid } = await listening({ nodes: 3, seed: 22, cache: { owners: 1 } });
  const listener = grid.nodes[2];
  const key = grid.keyWhere((it) => (grid.primaryOf(it) === listener) === (scope === 'primary'));
  const sync = { phase: 'after', timeoutMs: 100_000, hear: () => new Promise<void>(() => {}) } as const;
  const attachment = await grid.world.settle(listener.node.attach(CACHE, { events: ['created'], scope }, sync));
  const put = grid
    .primaryOf(key)
    .begin((cache) => cache.put(bytes(key), bytes('v'), undefined, { timeoutMs: 100_000 }));
  await grid.world.run(100);
  if (when === 'it is closed') attachment.close();
  else listener.pause();
  await grid.world.settle(put, when === 'it is closed' ? 100 : 10_000);
});

describe('a near cache', () => {
  const BOUND_MS = 1000;

  /** The reader's home is the first node, and it has the key as 'old'. */
  async function warm(options: GridOptions, primary: number) {
    const { grid } = await listening(options);
    const key = grid.keyWhere((it) => grid.primaryOf(it) === grid.nodes[primary]);
    await grid.put(key, 'old');
    const reader = new NearClient(grid.addClient([grid.nodes[0].host]), { maxCount: 100, maxStalenessMs: BOUND_MS });
    while (reader.near.statistics.hits === 0) {
      await reader.get(key);
      await grid.world.run(20);
    }
    return { grid, reader, key };
  }

  test('keeps answering while nothing changes', async () => {
    const { grid, reader, key } = await warm({ nodes: 3, seed: 10 }, 1);
    const { misses } = reader.near.statistics;
    for (let count = 0; count < 100; count++) {
      await grid.world.run(50);
      await reader.get(key);
    }
    expect(reader.near.statistics.misses).toBe(misses);
  });

  test.each<[string, number, (grid: Scenario, reader: NearClient) => unknown]>([
    ['the link to its node drops everything', 1, (grid, reader) => grid.cut(grid.nodes[0], reader)],
    ['its node is frozen', 1, (grid) => grid.nodes[0].pause()],
    ['its node is cut off from the primary', 1, (grid) => grid.partition([grid.nodes[0]])],
    ['its node is a deposed primary that still answers', 0, (grid) => grid.partition([grid.nodes[0]])],
  ])('is stale no longer than its bound when an invalidation is lost because %s', async (_, primary, fault) => {
    const { grid, reader, key } = await warm({ nodes: 3, seed: 11 }, primary);
    fault(grid, reader);
    await grid.nodes[2].put(key, 'new');
    await grid.world.run(BOUND_MS);
    const reads: Promise<unknown>[] = [];
    for (let count = 0; count < 20; count++) {
      reads.push(reader.read(key).catch(() => 'new'));
      await grid.world.run(100);
    }
    expect(new Set(await grid.world.settle(Promise.all(reads)))).toEqual(new Set(['new']));
  });

  test('does not trust the heartbeat that waited for it while it was paused', async () => {
    const { grid, reader, key } = await warm({ nodes: 3, seed: 12 }, 1);
    reader.process.pause();
    await grid.world.run(BOUND_MS / 2);
    await grid.put(key, 'new');
    await grid.world.run(BOUND_MS);
    const read = reader.read(key);
    reader.process.resume();
    expect(await grid.world.settle(read)).toBe('new');
  });

  test('does not keep a reply that an invalidation has overtaken', async () => {
    const { grid, reader, key: warmKey } = await warm({ nodes: 3, seed: 13 }, 1);
    const primary = grid.primaryOf(warmKey);
    const key = grid.keyWhere((it) => it !== warmKey && grid.primaryOf(it) === primary);
    await grid.put(key, 'old');
    await grid.world.run(100);
    grid.cut(primary, reader);
    const overtaken = reader.read(key);
    await grid.world.run(50);
    await grid.put(key, 'new');
    await grid.world.run(50);
    grid.heal();
    expect(await grid.world.settle(overtaken)).toBe('old');
    expect(await reader.get(key)).toBe('new');
  });

  test("ends a lifespan by the primary's clock, though its own is behind and no event comes", async () => {
    const { grid, reader, key } = await warm({ nodes: 3, seed: 14 }, 1);
    grid.world.wallOffsetsMs.set(reader.process.host, -3_600_000);
    await grid.client.run((cache) => cache.put(bytes(key), bytes('brief'), undefined, { lifespan: 500 }));
    await grid.world.run(300);
    const { hits } = reader.near.statistics;
    expect([await reader.get(key), await reader.get(key)]).toEqual(['brief', 'brief']);
    expect(reader.near.statistics.hits).toBe(hits + 1);
    grid.cut(grid.nodes[0], reader);
    await grid.world.run(200);
    expect(await reader.get(key)).toBeUndefined();
  });

  test('lets the cluster see the reads that keep an entry from idling', async () => {
    const { grid, reader, key } = await warm({ nodes: 3, seed: 15 }, 1);
    await reader.run((cache) => cache.put(bytes(key), bytes('busy'), undefined, { maxIdle: 400 }));
    for (let count = 0; count < 10; count++) {
      await grid.world.run(350);
      expect(await reader.get(key)).toBe('busy');
    }
  });

  test('does not keep what it read from a member whose invalidations it never followed', async () => {
    const grid = await scenario({ nodes: 2, seed: 23, cache: { mode: 'local' } });
    const [home, other] = grid.nodes;
    servePullsOn(home);
    await other.put('k', 'elsewhere');
    const client = grid.addClient();
    const reader = new NearClient(client, { maxCount: 100, maxStalenessMs: BOUND_MS });
    await reader.get('k');
    const moveFrom = async (node: SimulatedNode) => {
      await grid.world.run(5000);
      grid.cut(node, client);
      await grid.world.until(() => client.pool.home && client.pool.home.member !== node.id);
      grid.heal();
    };
    await moveFrom(home);
    expect(await reader.get('k')).toBe('elsewhere');
    await moveFrom(other);
    await home.put('k', 'new');
    await grid.world.run(BOUND_MS);
    expect(await reader.get('k')).toBe('new');
  });

  test('answers nothing for a cache that has been shut down, and goes on when that is started', async () => {
    const { grid, reader, key } = await warm({ nodes: 3, seed: 24 }, 1);
    const { control } = grid.nodes[0].node;
    await grid.world.settle(control.stop(CACHE, undefined));
    await grid.world.run(BOUND_MS);
    await expect(reader.get(key)).rejects.toMatchObject({ code: 'CACHE_STOPPED' });
    await grid.world.settle(control.start(CACHE, undefined));
    await grid.put(key, 'new');
    await grid.world.run(BOUND_MS);
    expect(await reader.get(key)).toBe('new');
  });

  test('forgets everything at a gap', async () => {
    const { grid, reader, key } = await warm({ nodes: 3, seed: 16, cache: { owners: 1 } }, 1);
    await grid.world.settle(grid.restart(grid.nodes[1]));
    await grid.untilSafe();
    await grid.world.run(BOUND_MS);
    expect(reader.near.statistics.size).toBe(0);
    expect(await reader.get(key)).toBeUndefined();
  });
});
