import type { ByteCache } from '../../proto/calls/byte-cache.ts';
import type { Caller, SimulatedGrid } from './grid.ts';
import type { Referee } from './referee.ts';
import { isRefusal } from './workload.ts';

const SMALL_ENTRIES = 40;
/** Four to a segment make its snapshot several chunks long. */
const LARGE_BYTES = 150_000;

/** Entries that are written once and left alone. Every iteration must show each exactly once, whole. */
export class StillLife {
  iterations = 0;
  /** Whether entries may go: by a clear, or by eviction from a cache without a store. */
  fleeting = false;
  readonly #grid: SimulatedGrid;
  readonly #referee: Referee;
  readonly #entries = new Map<string, Buffer>();

  constructor(grid: SimulatedGrid, referee: Referee, large: boolean) {
    this.#grid = grid;
    this.#referee = referee;
    const largeEntries = large ? Math.min(grid.segments, 8) * 4 : 0;
    for (let index = 0; index < SMALL_ENTRIES + largeEntries; index++) {
      const name = `still ${index}`;
      this.#entries.set(name, Buffer.alloc(index < largeEntries ? LARGE_BYTES : 16, name.padEnd(16)));
    }
  }

  async write(caller: Caller): Promise<void> {
    await caller.run((cache) => cache.putAll([...this.#entries].map(([key, value]) => [Buffer.from(key), value])));
  }

  /** Under faults an iteration may fail, but it may not be wrong. */
  inspectLater(caller: Caller, delayMs: number): void {
    caller.process.schedule(delayMs, () => {
      this.inspect(caller.cache).catch((error) => isRefusal(error) || this.#grid.world.fail(error));
    });
  }

  async inspect(cache: ByteCache): Promise<void> {
    const seen = new Set<string>();
    for await (const page of cache.pages()) {
      for (const { key, value } of page) {
        const name = Buffer.from(key).toString();
        if (seen.has(name)) throw new Error(`An iteration showed ${name} twice`);
        if (this.#entries.get(name)?.equals(value) === false) throw new Error(`An iteration showed ${name} altered`);
        seen.add(name);
      }
    }
    const size = await cache.size();
    const kept = [...this.#entries.keys()].filter((key) => !this.#referee.losses.has(this.#grid.segmentOf(key)));
    const missed = kept.find((key) => !seen.has(key));
    if (!this.fleeting && (missed || size < kept.length))
      throw new Error(`An iteration missed ${missed ?? 'entries in its count'}`);
    this.iterations++;
  }
}
