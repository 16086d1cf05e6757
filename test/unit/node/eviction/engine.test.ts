import { describe, expect, test } from 'vitest';
import { footprint } from '../../../../node/storage/slabs.ts';
import { NO_SLOT } from '../../../../node/storage/slot-table.ts';
import { EVICTION_POLICIES } from '../../../../proto/cache-settings.ts';
import { InvalidArgumentError } from '../../../../proto/errors.ts';
import { SeededRandom } from '../../../simulation/world/random.ts';
import { Stage, type StagedCache } from './stage.ts';

describe.each(EVICTION_POLICIES)('%s, with room for two', (policy) => {
  const open = () => new Stage().open({ maxCount: 2, policy });

  /** A is chosen when C is admitted, and is still there. */
  function withAChosen() {
    const cache = open();
    cache.put('A', 'B');
    expect(cache.region.makeRoom(1, 0, NO_SLOT)).toBe('room');
    cache.put('C');
    cache.stage.commons.events.drain();
    expect([cache.standingOf('A'), cache.keys]).toEqual(['marked', ['A', 'B', 'C']]);
    return cache;
  }

  test('A goes if nothing intervenes', () => {
    const cache = withAChosen();
    cache.endTurn();
    expect(cache.keys).toEqual(['B', 'C']);
  });

  test('visit A, B and C, pin A, process the events: A stays', () => {
    const cache = open();
    cache.put('A', 'B', 'C');
    cache.pin('A');
    expect(cache.stage.commons.events.size).toBe(4);
    cache.endTurn();
    expect(cache.keys).toEqual(['A', 'C']);
  });

  test.each<[string, (cache: StagedCache) => void]>([
    ['pin', (cache) => cache.pin('A')],
    ['read', (cache) => cache.read('A')],
    ['write', (cache) => cache.put('A')],
  ])('a %s that comes after A was chosen clears its mark at once, and A stays', (_, use) => {
    const cache = withAChosen();
    use(cache);
    expect(cache.standingOf('A')).toBe('reprieved');
    cache.endTurn();
    expect(cache.keys).toEqual(['A', 'C']);
  });

  test('a chosen entry that is removed costs no other', () => {
    const cache = withAChosen();
    cache.remove('A');
    cache.endTurn();
    expect(cache.keys).toEqual(['B', 'C']);
  });

  test('pinned entries wait in the retry queue until they are unpinned, or their pin ends', () => {
    const cache = open();
    const { line } = cache.region;
    cache.put('A', 'B');
    cache.pin('A');
    cache.pin('B', 2000);
    expect(cache.region.makeRoom(1, 0, NO_SLOT)).toBe('none');
    line!.retry();
    expect([cache.standingOf('A'), cache.standingOf('B')]).toEqual(['pinned', 'pinned']);
    cache.stage.wall = 2000;
    line!.retry();
    expect([cache.standingOf('A'), cache.standingOf('B')]).toEqual(['pinned', 'inLine']);
    cache.pin('A', 0);
    cache.endTurn();
    expect(cache.standingOf('A')).toBe('inLine');
  });

  test('a listener that vetoes is asked once for each retry, and the cache does not grow meanwhile', () => {
    const cache = open();
    let asked = 0;
    const relent = cache.entries.cache.changes.observe({
      intended: () => (++asked ? new InvalidArgumentError('No.') : undefined),
    });
    cache.put('A', 'B', 'C');
    for (let turn = 0; turn < 5; turn++) cache.endTurn();
    expect([asked, cache.standingOf('A')]).toEqual([3, 'vetoed']);
    cache.region.line!.retry();
    expect(cache.region.makeRoom(1, 0, NO_SLOT)).toBe('none');
    relent();
    cache.region.line!.retry();
    cache.endTurn();
    expect(cache.keys).toHaveLength(2);
  });
});

test('caches that trade slots within a turn, through a full event queue and clears, keep their bounds and pins', () => {
  const random = new SeededRandom(1);
  const stage = new Stage();
  const caches = EVICTION_POLICIES.map((policy) => stage.open({ maxCount: 40, policy }));
  const pinned = caches.map(() => new Set<string>());
  for (let step = 1; step <= 15_000; step++) {
    const index = random.int(0, caches.length - 1);
    const [cache, pins, key] = [caches[index], pinned[index], `${random.int(0, 150)}`];
    const present = cache.entries.find(Buffer.from(key)) !== NO_SLOT;
    if (random.chance(0.001)) {
      cache.clear();
      pins.clear();
    } else if (!present) {
      if (random.chance(0.5)) cache.region.makeRoom(1, 0, NO_SLOT);
      cache.put(key);
    } else if (random.chance(0.2)) {
      cache.remove(key);
      pins.delete(key);
    } else if (random.chance(0.1) && pins.size < 20) {
      cache.pin(key);
      pins.add(key);
    } else if (random.chance(0.5)) cache.read(key);
    else cache.put(key);

    if (random.chance(0.002)) stage.idle();
    if (!random.chance(step < 8000 ? 0.0005 : 0.02)) continue;
    const before = cache.entries.size;
    cache.endTurn();
    expect(cache.keys).toHaveLength(Math.min(before, 40));
    expect(cache.keys).toEqual(expect.arrayContaining([...pins]));
    expect(cache.region.usage).toMatchObject({ count: cache.entries.size, bytes: cache.entries.bytes });
  }
});

test('a million entries written, 99% removed: memory is given back', () => {
  const stage = new Stage();
  const { region } = stage.open({ policy: 'lru' });
  const { slabs, markers, links, events } = stage.commons;
  const [key, value] = [Buffer.alloc(4), Buffer.alloc(12)];
  const add = () => {
    const slot = slabs.add(key, value, 1);
    markers.claim(slot, 0, 0);
    region.line!.add(slot, slot, 1);
  };
  const remove = (slot: number) => {
    slabs.free(slot);
    region.remove(slot);
  };
  const held = () => {
    events.drain();
    return slabs.pageBytes + slabs.addressBytes + links.bytes;
  };
  for (let count = 0; count < 1e6; count++) add();
  expect(held()).toSatisfy((bytes) => bytes > 55e6 && bytes < 1e6 * footprint(4, 12, false));
  for (let slot = 0; slot < 1e6; slot++) if (slot % 100 > 0) remove(slot);
  expect(slabs.pageBytes).toBeLessThan(3e6);

  // The survivors keep their slots, and so the columns around them, until they are replaced in their turn.
  for (let slot = 0; slot < 1e6; slot += 100) {
    remove(slot);
    add();
  }
  expect(held()).toBeLessThan(4e6);
});

test('a large record takes the page that another of about its size has left', () => {
  const { slabs } = new Stage().memory;
  const first = slabs.add(Buffer.from('a'), Buffer.alloc(1_000_000), 1);
  const { buffer } = slabs.value(first);
  slabs.free(first);
  const second = slabs.add(Buffer.from('b'), Buffer.alloc(999_000), 1);
  expect([slabs.value(second).buffer === buffer, slabs.valueLength(second)]).toEqual([true, 999_000]);
});
