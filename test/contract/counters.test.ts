import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { type CounterEvent, type CounterSettings, connect } from '../../index.ts';
import { ByteCounter } from '../../proto/counters/byte-counter.ts';
import { ACCESSES, expectError, range, startLoneNode, ThreeNodes } from './cluster.ts';

const [MIN, MAX] = [-(2n ** 63n), 2n ** 63n - 1n];
const cluster = new ThreeNodes();

describe.each(ACCESSES)('%s', (access) => {
  const grid = () => cluster.grid(access);
  function create(settings?: CounterSettings, name = 'seats') {
    onTestFinished(async () => void (await grid().dropCounter(name)));
    return grid().getOrCreateCounter(name, settings);
  }

  test('a counter adds, swaps and resets', async () => {
    const seats = await create({ initialValue: 10 });
    expect([await seats.increment(), await seats.add(5n), await seats.decrement()]).toEqual([11, 16, 15]);
    expect([await seats.compareAndSet(14, 0), await seats.compareAndSet(15n, -3)]).toEqual([false, true]);
    expect([await seats.compareAndSwap(0, 1), await seats.compareAndSwap(-3, 7)]).toEqual([-3, -3]);
    expect([await seats.getAndSet(8), await seats.add(0), await seats.get()]).toEqual([7, 8, 8]);
    await seats.reset();
    expect(await seats.get()).toBe(10);
  });

  test('callers that create and increment side by side each get a number of their own', async () => {
    const others = cluster.nodes.map((node) => node.getOrCreateCounter('seats'));
    const handles = await Promise.all([create(), ...others]);
    const numbers = await Promise.all(range(1000).map((index) => handles[index % 4].increment()));
    expect(numbers.map(Number).sort((a, b) => a - b)).toEqual(range(1000).map((index) => index + 1));
  });

  test('it is exact over 64 bits, and a number wherever that is exact', async () => {
    const seats = await create({ initialValue: Number.MAX_SAFE_INTEGER - 1 });
    expect([await seats.increment(), await seats.add(2)]).toEqual([Number.MAX_SAFE_INTEGER, 2n ** 53n + 1n]);
    await seats.getAndSet(MAX - 1n);
    expect(await seats.increment()).toBe(MAX);
    await expectError(seats.increment(), 'COUNTER_BOUND', `upper bound. It has stopped at ${MAX}.`);
    expect([await seats.add(MIN), await seats.add(-MAX)]).toEqual([-1, MIN]);
    await expectError(seats.add(MIN), 'COUNTER_BOUND', 'lower bound');
    for (const bad of [0.5, 2 ** 53, MAX + 1n, '1', undefined, Number.NaN]) {
      await expectError(seats.add(bad as never), 'INVALID_ARGUMENT', "'delta' must be a safe integer");
    }
    await expectError(seats.compareAndSet(undefined as never, 1), 'INVALID_ARGUMENT', "'expected'");
    await expectError(seats.add(1, { lifespan: '1s' } as never), 'INVALID_ARGUMENT', "Unknown option 'lifespan'");
    expect(await seats.get()).toBe(MIN);
  });

  test('a sum stops at a bound, while a swap past one changes nothing', async () => {
    const seats = await create({ initialValue: 3, lowerBound: 0, upperBound: 5 });
    await expectError(seats.add(-4), 'COUNTER_BOUND', "'seats' past its lower bound. It has stopped at 0.");
    expect([await seats.get(), await seats.add(5), await seats.decrement()]).toEqual([0, 5, 4]);
    await expectError(seats.compareAndSet(4, 6), 'COUNTER_BOUND', 'which is 5. Nothing was changed.');
    await expectError(seats.getAndSet(-1), 'COUNTER_BOUND', 'lower bound');
    expect([await seats.compareAndSet(3, 6), await seats.get()]).toEqual([false, 4]);
    const takers = await Promise.allSettled(range(10).map(() => seats.decrement()));
    expect(takers.filter(({ status }) => status === 'fulfilled')).toHaveLength(4);
  });

  test('counters are found, listed and dropped by name, apart from the caches', async () => {
    const seats = await create({ upperBound: 9 });
    await create({}, 'orders');
    expect(await (await grid().getCounter('seats')).settings()).toStrictEqual({
      initialValue: 0,
      upperBound: 9,
      storage: 'volatile',
    });
    await seats.increment();
    expect(await (await grid().getOrCreateCounter('seats', { upperBound: 9n })).get()).toBe(1);
    await expectError(create({ upperBound: 8 }), 'COUNTER_EXISTS', 'with upperBound 9, not upperBound 8');
    await expectError(create({ storage: 'persistent' }), 'COUNTER_EXISTS', 'storage volatile');
    await expectError(grid().getCounter('seat'), 'COUNTER_NOT_FOUND', "Did you mean 'seats'?");
    expect([await grid().counterNames(), await grid().cacheNames()]).toEqual([['orders', 'seats'], []]);
    expect([await grid().dropCounter('seats'), await grid().dropCounter('seats')]).toEqual([true, false]);
    await expectError(seats.increment(), 'COUNTER_NOT_FOUND', "'seats'");
    await expectError(seats.get(), 'COUNTER_NOT_FOUND', "'seats'");
  });

  test.each([
    [{ lowerBound: 1 }, "'initialValue' is 0, below 'lowerBound' 1"],
    [{ lowerBound: 2, upperBound: 1 }, "'lowerBound' is 2, above"],
    [{ upperbound: 1 }, "Did you mean 'upperBound'?"],
    [{ storage: 'disk' }, "Unknown counter storage 'disk'"],
    [{ storage: 'persistent' }, 'has no data folder'],
  ])('the settings %o are refused', async (settings, message) => {
    await expectError(create(settings as never), 'INVALID_ARGUMENT', message);
    expect(await grid().counterNames()).toEqual([]);
  });

  test('a listener hears each change of its own counter, in order', async () => {
    const [seats, other] = [await create({ upperBound: 2 }), await create({}, 'orders')];
    const heard: CounterEvent[] = [];
    using _ = await seats.on(['changed', 'dropped'], (event) => heard.push(event));
    await other.increment();
    await seats.add(2);
    await expectError(seats.increment(), 'COUNTER_BOUND');
    await seats.compareAndSet(1, 0);
    await seats.getAndSet(MIN);
    await grid().dropCounter('seats');
    await vi.waitFor(() =>
      expect(heard).toEqual([
        { type: 'changed', counter: 'seats', previous: 0, value: 2 },
        { type: 'changed', counter: 'seats', previous: 2, value: MIN },
        { type: 'dropped', counter: 'seats', previous: MIN },
      ]),
    );
  });

  test('a transaction that is rolled back does not take a counter with it', async () => {
    const work = grid().transaction(async () => {
      await (await create()).increment();
      throw new Error('Second thoughts');
    });
    await expect(work).rejects.toThrow('Second thoughts');
    expect(await (await grid().getCounter('seats')).get()).toBe(1);
  });
});

function folder() {
  const path = mkdtempSync(join(tmpdir(), 'tessera-counters-'));
  onTestFinished(() => rmSync(path, { recursive: true }));
  return path;
}

async function nodeIn(dataDir: string) {
  const node = await startLoneNode({ dataDir });
  onTestFinished(() => node.close());
  return node;
}

test('a restart keeps the persistent counters, and a backup keeps all', async () => {
  const [dataDir, file] = [folder(), join(folder(), 'counters.backup')];
  const first = await nodeIn(dataDir);
  await (await first.getOrCreateCounter('invoices', { storage: 'persistent', upperBound: MAX })).add(MAX - 1n);
  await (await first.getOrCreateCounter('visits')).add(7);
  await first.backup(file);
  await first.close();

  const second = await nodeIn(dataDir);
  expect([await second.counterNames(), await second.cacheNames()]).toEqual([['invoices'], []]);
  expect(await (await second.getOrCreateCounter('invoices')).increment()).toBe(MAX);

  await using client = await connect({ servers: [(await nodeIn(folder())).address] });
  await client.restore(file);
  const invoices = await client.getCounter('invoices');
  expect([await invoices.get(), await (await client.getCounter('visits')).get()]).toEqual([MAX - 1n, 7]);
  expect(await invoices.settings()).toEqual({ initialValue: 0, upperBound: MAX, storage: 'persistent' });
});

test.each([
  ['volatile', 'persistent'],
  ['persistent', 'volatile'],
] as const)('a %s counter is not created if a %s one takes its name meanwhile', async (late, first) => {
  const node = await nodeIn(folder());
  const create = ByteCounter.prototype.create;
  const spy = vi.spyOn(ByteCounter.prototype, 'create').mockImplementationOnce(async function (
    this: ByteCounter,
    range,
  ) {
    await node.getOrCreateCounter('seats', { storage: first });
    return create.call(this, range);
  });
  onTestFinished(() => spy.mockRestore());
  await expectError(node.getOrCreateCounter('seats', { storage: late }), 'COUNTER_EXISTS', `with storage ${first}`);
  expect([await node.dropCounter('seats'), await node.counterNames()]).toEqual([true, []]);
});
