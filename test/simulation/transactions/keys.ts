import { TopologyMachine } from '../../../cluster/topology/agreement.ts';
import { type CacheRecord, historyOf } from '../../../cluster/topology/topology.ts';
import { hasSharedStore } from '../../../proto/cache-settings.ts';
import { keyOfCounter } from '../../../proto/counters/byte-counter.ts';
import { segmentOf } from '../../../proto/key-hash.ts';
import type { SimulatedGrid } from '../grid.ts';
import type { Patches } from '../patch.ts';
import type { SeededRandom } from '../world/random.ts';

/** One such write fills a frame, so the next write of its group may be lost without it. */
const LARGE_BYTES = 1024 * 1024;

/** A segment was left without a whole copy. Its notes and results are gone, and so are entries unless a store `kept` them. */
export interface Break {
  readonly at: number;
  readonly kept: boolean;
}

export interface Key {
  readonly name: string;
  readonly cache: string;
  readonly bytes: Uint8Array;
  /** Names its cache and segment. */
  readonly place: string;
  /** Whether its values are padded. */
  readonly large: boolean;
  /** Those of its segment, since the key was first used. */
  readonly breaks: Break[];
}

export function valueFor({ large }: Key, text: string): Uint8Array {
  const value = Buffer.alloc(large ? LARGE_BYTES : text.length);
  value.write(text);
  return value;
}

export function textOf(value: Uint8Array): string {
  const end = value.indexOf(0);
  return Buffer.from(end < 0 ? value : value.subarray(0, end)).toString();
}

/** When its value was first lost or rolled back, if ever. */
export function lostAt({ breaks }: Key): number {
  return breaks.find(({ kept }) => !kept)?.at ?? Infinity;
}

/** Hands out fresh keys in any of the grid's caches, and tells each what befalls its segment. */
export class Keys {
  readonly #grid: SimulatedGrid;
  readonly #random: SeededRandom;
  readonly #all: Key[] = [];
  readonly #largeShare: number;

  constructor(grid: SimulatedGrid, patches: Patches, largeShare: number) {
    this.#grid = grid;
    this.#largeShare = largeShare;
    this.#random = grid.world.random.fork();
    let applied = 0;
    patches.around(TopologyMachine, 'apply', (machine, apply, command, index) => {
      const before = machine.topology.caches;
      apply(command, index);
      if (index <= applied) return;
      applied = index;
      for (const [at, was] of before.entries()) this.#compare(was, machine.topology.caches[at]);
    });
  }

  get anyLost(): boolean {
    return this.#all.some((key) => lostAt(key) < Infinity);
  }

  fresh(prefix: string): Key {
    const { definition } = this.#random.pick(this.#grid.topology.caches);
    const cache = definition.name;
    const name = `${prefix}${this.#all.length}`;
    // Marshalled, as a counter's name has to be.
    const bytes = keyOfCounter(name);
    const large = this.#random.chance(this.#largeShare);
    const key = { name, cache, bytes, place: `${cache}/${segmentOf(bytes, definition)}`, large, breaks: [] };
    this.#all.push(key);
    this.#grid.world.trace('keys', `${name} is in ${key.place}`);
    return key;
  }

  #compare(was: CacheRecord, { definition, segments }: CacheRecord): void {
    const { world } = this.#grid;
    for (const [segment, ownership] of segments.entries()) {
      if (historyOf(ownership) === historyOf(was.segments[segment])) continue;
      const place = `${definition.name}/${segment}`;
      const kept = hasSharedStore(definition) && (definition.store!.mode === 'write-through' || !!ownership.drained);
      world.trace('keys', `${place} has lost ${kept ? 'its notes' : 'data'}`);
      for (const key of this.#all) if (key.place === place) key.breaks.push({ at: world.now, kept });
    }
  }
}
