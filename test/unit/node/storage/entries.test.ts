import { expect, test } from 'vitest';
import { Memory } from '../../../../node/storage/memory.ts';
import { SegmentEntries } from '../../../../node/storage/segment-entries.ts';
import { Slabs, type Slot } from '../../../../node/storage/slabs.ts';
import { NO_SLOT, SlotTable } from '../../../../node/storage/slot-table.ts';
import { Sweep } from '../../../../node/storage/sweep.ts';
import { ValueBatch } from '../../../../node/storage/value-batch.ts';
import { systemClock } from '../../../../proto/clock.ts';
import { SeededRandom } from '../../../simulation/world/random.ts';

const WRITE = { cause: 'write', index: 1, quiet: false };
const MiB = 1024 * 1024;
const SPARE_BYTES = 2 * MiB;
const text = (bytes: Uint8Array) => Buffer.from(bytes).toString();

function stage(segmentCount = 1) {
  const turns: (() => void)[] = [];
  const memory = new Memory({ ...systemClock, nextTurn: (turn) => turns.push(turn) });
  const cache = memory.open({ id: 1, definition: { name: 'c' }, hashSeed: [1, 2] });
  const segments = Array.from({ length: segmentCount }, (_, index) => new SegmentEntries(cache, index));
  /** Runs the background work, and returns how many turns it took. */
  const idle = () => {
    let count = 0;
    for (; turns.length > 0; count++) turns.shift()!();
    return count;
  };
  return { memory, segments, idle };
}

test.each([1, 2])('segments that share slabs behave as Maps do, with records of every size (seed %i)', (seed) => {
  const random = new SeededRandom(seed);
  const noise = Buffer.from(random.bytes(80_000));
  const { memory, segments, idle } = stage(3);
  const models = segments.map(() => new Map<string, { value: Buffer; version: number }>());
  const agrees = (index: number, name: string) => {
    const [slot, entry] = [segments[index].find(Buffer.from(name)), models[index].get(name)];
    if (slot === NO_SLOT || entry === undefined) return slot === NO_SLOT && entry === undefined;
    let visited = false;
    memory.slabs.visit(slot, (page, keyStart, valueStart, valueEnd) => {
      visited =
        page.toString('utf8', keyStart, valueStart) === name && entry.value.equals(page.subarray(valueStart, valueEnd));
    });
    return visited && entry.value.equals(memory.slabs.value(slot)) && memory.slabs.version(slot) === entry.version;
  };

  for (let step = 1; step <= 20_000; step++) {
    const index = random.int(0, 2);
    const id = random.int(0, 600);
    const name = `${id}`.padEnd(id % 100 === 0 ? 32 * 1024 : id % 20, '.');
    if (random.chance(0.0003)) {
      segments[index].clear(WRITE);
      models[index].clear();
    } else if (random.chance(step % 8000 < 5000 ? 0.2 : 0.9)) {
      segments[index].remove(Buffer.from(name), WRITE);
      models[index].delete(name);
    } else {
      // Half of the sizes lie about the largest cell, where a class spans many pages.
      const length = random.chance(0.5) ? Math.floor(2 ** random.between(0, 16.2)) - 1 : random.int(32_720, 32_760);
      const start = random.int(0, 1000);
      const entry = { value: noise.subarray(start, start + length), version: 2 ** 53 - step };
      segments[index].put(Buffer.from(name), entry.value, entry.version, undefined, WRITE);
      models[index].set(name, entry);
    }
    if (!agrees(index, name)) expect.fail(`Step ${step} went wrong.`);
    if (step % 1000 > 0) continue;
    idle();
    for (const [at, model] of models.entries()) {
      expect([segments[at].size, [...model.keys()].filter((key) => !agrees(at, key))]).toEqual([model.size, []]);
    }
  }
  for (const segment of segments) segment.clear(WRITE);
  idle();
  expect(memory.slabs.pageBytes).toBeLessThanOrEqual(SPARE_BYTES);
});

test.each<[string, (random: SeededRandom) => number]>([
  ['spread out', (random) => random.int(0, 2 ** 31 - 1)],
  ['often equal', (random) => random.int(0, 127) * 2 ** 24],
  ['crowded at both ends', (random) => (random.chance(0.5) ? random.int(0, 60) : 2 ** 31 - 1 - random.int(0, 60))],
])('a scan visits each lasting entry once while the table grows and shrinks, with hashes %s', (_, draw) => {
  const random = new SeededRandom(3);
  const slabs = new Slabs();
  const table = new SlotTable(slabs);
  let keys = 0;
  const add = (count: number) =>
    Array.from({ length: count }, () => {
      const [hash, key] = [draw(random), Buffer.from(`${keys++}`)];
      const slot = slabs.add(key, key, 1);
      table.insert(hash, slot);
      return { hash, key, slot };
    });
  const lasting = add(200);
  const visits = new Map<string, number>();
  let passing: typeof lasting = [];
  let cursor = 0;
  let pages = 0;
  do {
    let budget = table.size / 12;
    cursor = table.scan(cursor, (slot) => {
      const key = text(slabs.key(slot));
      visits.set(key, (visits.get(key) ?? 0) + 1);
      return --budget > 0;
    });
    for (const { hash, slot } of passing) {
      table.remove(hash, slot);
      slabs.free(slot);
    }
    expect(passing.filter(({ hash, key }) => table.find(hash, key) !== NO_SLOT)).toEqual([]);
    passing = ++pages % 2 ? add(1500) : [];
    expect(lasting.filter(({ hash, key, slot }) => table.find(hash, key) !== slot)).toEqual([]);
  } while (cursor !== 0);
  expect(pages).toBeGreaterThan(5);
  expect(lasting.filter(({ key }) => !visits.has(text(key)))).toEqual([]);
  expect(new Set(visits.values())).toEqual(new Set([1]));
});

test('a cursor holds in another copy of the segment, however that was filled', () => {
  const [first, second] = stage(2).segments;
  const names = Array.from({ length: 500 }, (_, id) => `${id}`);
  second.reserve(10_000);
  for (const name of names) first.put(Buffer.from(name), Buffer.from('v'), 1, undefined, WRITE);
  for (const name of names.toReversed()) second.put(Buffer.from(name), Buffer.from('v'), 1, undefined, WRITE);
  const seen: string[] = [];
  const note = (slot: Slot) => seen.push(text(first.slabs.key(slot))) !== 200;
  expect(second.scan(first.scan(0, note), note)).toBe(0);
  expect(seen.sort()).toEqual(names.sort());
});

test('a million entries take little more than their bytes, and removing 99% gives the pages back', () => {
  const { memory, segments } = stage(256);
  const [key, value] = [Buffer.alloc(16), Buffer.alloc(100)];
  const segmentFor = (id: number) => {
    key.writeUInt32LE(id);
    return segments[id & 255];
  };
  for (let id = 0; id < 1e6; id++) segmentFor(id).put(key, value, id, undefined, WRITE);
  expect(memory.slabs.pageBytes).toBeLessThan(137e6);
  for (let id = 0; id < 1e6; id++) if (id % 100 > 0) segmentFor(id).remove(key, WRITE);
  expect(memory.slabs.pageBytes).toBeLessThan(1.7e6 + SPARE_BYTES);
  const kept = Array.from({ length: 1e4 }, (_, index) => 100 * index);
  expect(kept.map((id) => memory.slabs.version(segmentFor(id).find(key)))).toEqual(kept);
});

test('clear empties a segment at once, and frees its memory over several turns', () => {
  const { memory, segments, idle } = stage();
  const [segment] = segments;
  for (let id = 0; id < 50_000; id++) segment.put(Buffer.from(`${id}`), Buffer.alloc(100), 1, undefined, WRITE);
  segment.clear(WRITE);
  expect([segment.size, segment.find(Buffer.from('1'))]).toEqual([0, NO_SLOT]);
  segment.put(Buffer.from('1'), Buffer.from('new'), 2, undefined, WRITE);
  expect(idle()).toBeGreaterThan(1);
  expect(text(memory.slabs.value(segment.find(Buffer.from('1'))))).toBe('new');
  expect(memory.slabs.pageBytes).toBeLessThan(SPARE_BYTES + MiB);
});

test('the feed tells of each change after it is made, with the old value and a lasting slot', () => {
  const { memory, segments } = stage(2);
  const segment = segments[1];
  const key = Buffer.from('k');
  const heard: unknown[] = [];
  const unsubscribe = segment.cache.changes.observe({
    wantsPrevious: true,
    changed: ({ type, slot, value, previous, version, bytesAfter }) => {
      expect(bytesAfter).toBe(memory.bytes);
      heard.push([type, slot, value && text(value), previous && text(previous), version, segment.size]);
    },
    clearing: ({ size }) => heard.push(['clearing', size]),
  });
  segment.put(key, Buffer.from('one'), 1, undefined, WRITE);
  const slot = segment.find(key);
  segment.put(key, Buffer.from('a value of another size'), 2, undefined, WRITE);
  segment.remove(key, WRITE);
  segment.remove(key, WRITE);
  segment.put(key, Buffer.from('again'), 3, undefined, WRITE);
  segment.clear(WRITE);
  unsubscribe();
  segment.put(key, key, 4, undefined, WRITE);
  expect(heard).toEqual([
    ['put', slot, 'one', undefined, 1, 1],
    ['put', slot, 'a value of another size', 'one', 2, 1],
    ['remove', slot, undefined, 'a value of another size', 2, 0],
    ['put', slot, 'again', undefined, 3, 1],
    ['clearing', 1],
  ]);
});

test.each([10, 32_730, 100_000])(
  'an entry of %i bytes keeps its times through a pin and while others move',
  (length) => {
    const {
      segments: [segment],
    } = stage();
    const value = Buffer.alloc(length, 'v');
    const metadata = {
      created: 2 ** 41 + 1,
      lifespanMs: 400 * 86_400_000,
      lastUsed: 2 ** 41 + 2,
      maxIdleMs: 7,
      pinnedUntil: 0,
    };
    for (const name of 'abc') segment.put(Buffer.from(name), value, 1, name === 'b' ? undefined : metadata, WRITE);
    for (const name of 'bc') segment.pin(Buffer.from(name), 2 ** 47, WRITE);
    segment.remove(Buffer.from('a'), WRITE);
    segment.put(Buffer.from('b'), value, 2, undefined, WRITE);

    const [b, c] = [...'bc'].map((name) => segment.find(Buffer.from(name)));
    expect(segment.times.replicated(c)).toEqual({ ...metadata, pinnedUntil: 2 ** 47 });
    expect([segment.times.pinnedUntil(b), segment.times.expiresAt(b)]).toEqual([2 ** 47, Infinity]);
    expect(value.equals(segment.value(b)) && value.equals(segment.value(c))).toBe(true);
  },
);

test('a sweep meets each entry once, though keys that it has met come back in slots ahead of it', () => {
  const [entries] = stage().segments;
  const keys = Array.from({ length: 200 }, (_, id) => Buffer.from(`${id}`));
  for (const key of keys) entries.put(key, key, 1, undefined, WRITE);
  const sweep = Sweep.over([entries]);
  const met: string[] = [];
  const batch = new ValueBatch();
  const advance = () => {
    sweep.advance(batch, 200, 0);
    for (const slot of batch.slots.subarray(0, batch.size)) met.push(text(entries.slabs.value(slot as Slot)));
  };
  advance();
  expect(met.length).toBeGreaterThanOrEqual(100);
  expect(met.length).toBeLessThan(200);
  for (const key of keys.slice(0, 100)) {
    entries.remove(key, WRITE);
    entries.put(Buffer.from(`in place of ${key}`), key, 2, undefined, WRITE);
    entries.put(key, key, 2, undefined, WRITE);
  }
  while (!sweep.done) advance();
  sweep.close();
  expect(met).toEqual(keys.map(text));
});
