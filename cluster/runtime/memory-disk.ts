import type { Disk, DiskChange } from './runtime.ts';

/** The disk of a node without a data folder. Such a node is a new member at every start, so it may forget. */
export class MemoryDisk implements Disk {
  readonly #entries = new Map<string, Uint8Array>();

  get(key: string): Uint8Array | undefined {
    return this.#entries.get(key);
  }

  range(prefix: string): Iterable<readonly [string, Uint8Array]> {
    return [...this.#entries].filter(([key]) => key.startsWith(prefix)).sort(([a], [b]) => (a < b ? -1 : 1));
  }

  async write(changes: readonly DiskChange[]): Promise<void> {
    for (const [key, value] of changes) {
      if (value === undefined) this.#entries.delete(key);
      else this.#entries.set(key, value);
    }
  }
}
