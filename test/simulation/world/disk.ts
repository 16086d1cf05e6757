import { MemoryDisk } from '../../../cluster/runtime/memory-disk.ts';
import type { Disk, DiskChange } from '../../../cluster/runtime/runtime.ts';
import { SimulatedFiles } from './files.ts';
import type { SimulatedProcess } from './process.ts';

/** A data folder that outlives its process. */
export class SimulatedDisk {
  flushMs: readonly [min: number, max: number] = [0.2, 4];
  readonly cluster = new SimulatedFile(this);
  readonly entries = new SimulatedFile(this);
  readonly files = new SimulatedFiles();

  powerCut(keptShare: number): void {
    this.cluster.powerCut(keptShare);
    // Any share that does not follow from the first will do.
    this.entries.powerCut((keptShare * 1000) % 1);
    this.files.powerCut(keptShare);
  }
}

/** A crash keeps some prefix of the writes that were not yet flushed. */
class SimulatedFile {
  /** While set, every write fails so. */
  failure: Error | undefined;
  readonly #disk: SimulatedDisk;
  #durable = new MemoryDisk();
  #unflushed: { changes: readonly DiskChange[]; flushed: () => void }[] = [];

  constructor(disk: SimulatedDisk) {
    this.#disk = disk;
  }

  mount(owner: SimulatedProcess): Disk {
    return {
      get: (key) => this.#durable.get(key),
      range: (prefix) => this.#durable.range(prefix),
      write: (changes) =>
        new Promise((flushed, failed) => {
          if (!owner.alive) return;
          if (this.failure) return failed(this.failure);
          this.#unflushed.push({ changes, flushed });
          owner.schedule(owner.world.random.between(...this.#disk.flushMs), () => {
            const oldest = this.#unflushed.shift()!;
            void this.#durable.write(oldest.changes);
            oldest.flushed();
          });
        }),
    };
  }

  /** As if someone had deleted the file. */
  erase(): void {
    this.#durable = new MemoryDisk();
  }

  powerCut(keptShare: number): void {
    const kept = Math.floor(keptShare * (this.#unflushed.length + 1));
    for (const { changes } of this.#unflushed.slice(0, kept)) void this.#durable.write(changes);
    this.#unflushed = [];
  }
}
