import { expect } from 'vitest';
import type { Cache } from '../../index.ts';
import { collect } from './cluster.ts';

/** What a cache should hold. A version is opaque, so the model knows only which write it was read from. */
export class Model {
  readonly entries = new Map<number, { readonly value: number }>();
  readonly lastRead = new Map<number, { readonly version: number; readonly entry: object }>();

  get(key: number) {
    return this.entries.get(key)?.value;
  }

  /** Writes, or removes for no value, if the condition holds. Returns the condition. */
  when(condition: boolean, key: number, value?: number) {
    if (condition && value === undefined) this.entries.delete(key);
    else if (condition) this.entries.set(key, { value: value! });
    return condition;
  }

  versionOf(key: number) {
    const read = this.lastRead.get(key);
    return { version: read?.version ?? 0, current: read !== undefined && read.entry === this.entries.get(key) };
  }
}

type Step = (cache: Cache<number, number>, model: Model, key: number, a: number, b: number) => Promise<void>;

const sorted = (items: Iterable<unknown>) => [...items].map(String).sort();

/** Gives no value for one case in five. */
const sum = (a: number, b: number) => ((a + b) % 5 === 4 ? undefined : (a + b) % 5);

/** Each makes one call, and holds its answer against the model. */
export const MODEL: Step[] = [
  async (cache, model, key) => expect(await cache.get(key)).toBe(model.get(key)),
  async (cache, model, key, a) => {
    expect(await cache.put(key, a)).toBeUndefined();
    model.when(true, key, a);
  },
  async (cache, model, key) => expect(await cache.remove(key)).toBe(model.when(model.entries.has(key), key)),
  async (cache, model, key, a) =>
    expect(await cache.putIfAbsent(key, a)).toBe(model.when(!model.entries.has(key), key, a)),
  async (cache, model, key, a, b) =>
    expect(await cache.replace(key, a, b)).toBe(model.when(model.get(key) === a, key, b)),
  async (cache, model, key, a) =>
    expect(await cache.replaceIfPresent(key, a)).toBe(model.when(model.entries.has(key), key, a)),
  async (cache, model) => {
    for (const [key, entry] of model.entries) {
      const { value, version } = (await cache.getWithMetadata(key))!;
      const earlier = model.versionOf(key);
      expect([value, version === earlier.version]).toEqual([entry.value, earlier.current]);
      model.lastRead.set(key, { version, entry });
    }
    expect(await cache.getWithMetadata(-1)).toBeUndefined();
  },
  async (cache, model, key, a) => {
    const { version, current } = model.versionOf(key);
    expect(await cache.replaceWithVersion(key, a, version)).toBe(model.when(current, key, a));
  },
  async (cache, model, key) => {
    const { version, current } = model.versionOf(key);
    expect(await cache.removeWithVersion(key, version)).toBe(model.when(current, key));
  },
  async (cache, model, key) => expect(await cache.containsKey(key)).toBe(model.entries.has(key)),
  async (cache, model, key, a) =>
    expect(await cache.removeIfEquals(key, a)).toBe(model.when(model.get(key) === a, key)),
  async (cache, model, key, a) => {
    expect(await cache.putForExternalRead(key, a, { timeoutMs: 15_000 })).toBeUndefined();
    model.when(!model.entries.has(key), key, a);
  },
  async (cache, model, key, a) => {
    expect(await cache.getAndPut(key, a)).toBe(model.get(key));
    model.when(true, key, a);
  },
  async (cache, model, key, a) => {
    expect(await cache.getAndReplace(key, a)).toBe(model.get(key));
    model.when(model.entries.has(key), key, a);
  },
  async (cache, model, key) => {
    expect(await cache.getAndRemove(key)).toBe(model.get(key));
    model.when(true, key);
  },
  async (cache, model, key, a) => {
    const next = sum(model.get(key) ?? key, a);
    expect(await cache.compute(key, (value, same) => sum(value ?? same, a) ?? null)).toBe(next);
    model.when(true, key, next);
  },
  async (cache, model, key, a) => {
    model.when(!model.entries.has(key), key, sum(key, a));
    expect(await cache.computeIfAbsent(key, async (same) => sum(same, a))).toBe(model.get(key));
  },
  async (cache, model, key, a) => {
    model.when(model.entries.has(key), key, sum(model.get(key)!, a));
    expect(await cache.computeIfPresent(key, (value) => sum(value, a))).toBe(model.get(key));
  },
  async (cache, model, key, a) => {
    model.when(true, key, model.entries.has(key) ? sum(model.get(key)!, a) : a);
    expect(await cache.merge(key, a, sum)).toBe(model.get(key));
  },
  async (cache, model, key, a) => {
    const present = model.entries.has(key);
    expect(await cache.pin(key, '1h')).toBe(present);
    expect(await cache.evict(key)).toBe(false);
    expect(await cache.unpin(key)).toBe(present);
    if (a > 1) return;
    // In an async cache the entry may still be on its way to the backups, and is not evicted before it is there.
    await expect.poll(() => cache.evict(key), { interval: 2, timeout: 10_000 }).toBe(model.when(present, key));
  },
  async (cache, model, _key, a) => {
    const values = [...model.entries.values()].map(({ value }) => value);
    expect([await cache.isEmpty(), await cache.containsValue(a)]).toEqual([values.length === 0, values.includes(a)]);
  },
  async (cache, model) => {
    const found = await collect(cache.entriesWithMetadata({ batchSize: 1 }));
    expect(sorted(found.map(([key]) => key))).toEqual(sorted(model.entries.keys()));
    for (const [key, entry] of found) expect(entry).toEqual(await cache.getWithMetadata(key));
  },
  async (cache, model, ...keys) => {
    const present = keys.filter((key) => model.entries.has(key));
    expect(await cache.getAll(keys)).toEqual(new Map(present.map((key) => [key, model.get(key)])));
  },
  async (cache, model, ...keys) => {
    const pairs = keys.map((key, value) => [key, value] as const);
    await cache.putAll(pairs);
    for (const [key, value] of pairs) model.when(true, key, value);
  },
  async (cache, model) => {
    const pairs = [...model.entries].map(([key, { value }]) => [key, value]);
    const found = await Promise.all([cache.size(), collect(cache), collect(cache.keys()), collect(cache.values())]);
    expect(found[0]).toBe(pairs.length);
    expect(sorted(found[1])).toEqual(sorted(pairs));
    expect(sorted(found[2])).toEqual(sorted(model.entries.keys()));
    expect(sorted(found[3])).toEqual(sorted(pairs.map(([, value]) => value)));
  },
  async (cache, model) => {
    await cache.clear();
    model.entries.clear();
  },
];
