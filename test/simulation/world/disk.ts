import { MemoryDisk } from '../../../cluster/runtime/memory-disk.ts';
import type { Disk, DiskChange } from '../../../cluster/runtime/runtime.ts';
import type { SimulatedProcess } from './process.ts';

/** A disk that outlives its process. A crash keeps some prefix of the writes that were not yet flushed. */
export class SimulatedDisk {
  flushMs: readonly [min: number, max: number] = [0.2, 4];
  readonly #durable = new MemoryDisk();
  #unflushed: { changes: readonly DiskChange[]; flushed: () => void }[] = [];

  mount(owner: SimulatedProcess): Disk {
    return {
      get: (key) => this.#durable.get(key),
      range: (prefix) => this.#durable.range(prefix),
      write: (changes) =>
        new Promise((flushed) => {
          if (!owner.alive) return;
          this.#unflushed.push({ changes, flushed });
          owner.schedule(owner.world.random.between(...this.flushMs), () => {
            const oldest = this.#unflushed.shift()!;
            void this.#durable.write(oldest.changes);
            oldest.flushed();
          });
        }),
    };
  }

  powerCut(keptShare: number): void {
    const kept = Math.floor(keptShare * (this.#unflushed.length + 1));
    for (const { changes } of this.#unflushed.slice(0, kept)) void this.#durable.write(changes);
    this.#unflushed = [];
  }
}
