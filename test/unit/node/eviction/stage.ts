import { BoundedCache } from '../../../../node/eviction/bounded-cache.ts';
import { Commons } from '../../../../node/eviction/commons.ts';
import { Standing } from '../../../../node/eviction/markers.ts';
import { Copies } from '../../../../node/replication/copies.ts';
import { Effect, Write } from '../../../../node/replication/write.ts';
import { Slicer } from '../../../../node/slicer.ts';
import { Memory } from '../../../../node/storage/memory.ts';
import type { EvictionSettings } from '../../../../proto/cache-settings.ts';
import { systemClock } from '../../../../proto/clock.ts';
import { defineCache } from '../../../../proto/define-cache.ts';

const nothing = () => undefined;
const HOST = {
  stores: { sinkFor: nothing, attach: nothing, takeRestored: nothing },
  attend: nothing,
  opened: nothing,
  unblocked: nothing,
};

/** A node's memory and engine, in which nothing happens unless the test takes that step. */
export class Stage {
  wall = 1000;
  readonly turns: (() => void)[] = [];
  readonly clock = {
    ...systemClock,
    now: () => 0,
    wall: () => this.wall,
    atTurnEnd: nothing,
    nextTurn: (turn: () => void) => void this.turns.push(turn),
  };
  readonly memory = new Memory(this.clock);
  readonly commons = new Commons(this.memory.slabs, this.clock, nothing);

  constructor() {
    this.commons.budget = Infinity;
  }

  open(eviction: EvictionSettings): StagedCache {
    return new StagedCache(this, eviction);
  }

  idle(): void {
    while (this.turns.length > 0) this.turns.shift()!();
  }
}

/** One segment, led here. */
export class StagedCache {
  readonly stage: Stage;
  readonly bounded: BoundedCache;
  readonly primary;
  readonly entries;
  readonly region;

  constructor(stage: Stage, eviction: EvictionSettings) {
    const { memory, commons, clock } = stage;
    const definition = defineCache('c', { mode: 'local', segments: 1, eviction });
    const record = { id: memory.caches.size + 1, definition, hashSeed: [1, 2], segments: [] };
    const copies = new Copies(record, { id: 'a', boot: 1 }, memory.open(record), { ...HOST, clock });
    this.stage = stage;
    this.bounded = new BoundedCache(copies.cache, Infinity, commons, new Slicer(clock));
    this.bounded.follow(copies);
    copies.follow(record, true, true);
    this.primary = copies.primaryOf(0)!;
    this.entries = this.primary.replica.entries;
    this.region = this.bounded.regions[0];
  }

  get keys(): string[] {
    const keys: string[] = [];
    this.entries.scan(0, (slot) => keys.push(Buffer.from(this.entries.slabs.key(slot)).toString()) > 0);
    return keys.sort();
  }

  put(...keys: string[]): void {
    for (const key of keys) this.primary.order(new Write(Effect.put, Buffer.from(key), Buffer.from('value')));
  }

  read(key: string): void {
    this.entries.cache.changes.visited(this.entries, this.#slotOf(key), false);
  }

  /** Until that wall time, or with 0 no longer. */
  pin(key: string, pinnedUntil = 2 ** 47): void {
    const write = new Write(Effect.pin, Buffer.from(key));
    write.metadata = { created: 0, lifespanMs: 0, lastUsed: 0, maxIdleMs: 0, pinnedUntil };
    this.primary.order(write);
  }

  remove(key: string): void {
    this.primary.order(new Write(Effect.remove, Buffer.from(key)));
  }

  clear(): void {
    this.primary.order(new Write(Effect.clear));
  }

  standingOf(key: string): string {
    const standing = this.stage.commons.markers.standing(this.#slotOf(key));
    return Object.entries(Standing).find(([, value]) => value === standing)![0];
  }

  endTurn(): void {
    const { commons } = this.stage;
    commons.events.drain();
    this.region.enforce();
    this.bounded.endTurn();
  }

  #slotOf(key: string) {
    return this.entries.find(Buffer.from(key));
  }
}
