import { keyName } from '../../proto/key-name.ts';
import type { Replica } from './replica.ts';
import { Effect } from './write.ts';

/** A shorter log is walked faster than it is indexed. */
const SHORT_LOG = 64;

/** Spares those who look for a key in a replica's uncommitted writes a walk over thousands of them. */
export class LogIndex {
  readonly #replica: Replica;
  #lastWrites: Map<string, number> | undefined;
  #lastClear = 0;
  #indexedThrough = 0;

  constructor(replica: Replica) {
    this.#replica = replica;
  }

  /** Where a walk back to `committed` has to begin: no later write concerns the key. */
  startFor(key: Uint8Array): number {
    const replica = this.#replica;
    const { committed, last } = replica;
    if (last - committed <= SHORT_LOG) return last;
    // Under writes that never pause, committed keys would pile up.
    if (this.#lastWrites && this.#lastWrites.size > 4 * (last - committed)) this.reset();
    this.#lastWrites ??= new Map();
    for (let index = Math.max(this.#indexedThrough, committed) + 1; index <= last; index++) {
      const write = replica.at(index);
      if (write.effect === Effect.clear) this.#lastClear = index;
      else this.#lastWrites.set(keyName(write.key), index);
    }
    this.#indexedThrough = last;
    return Math.max(this.#lastWrites.get(keyName(key)) ?? 0, this.#lastClear, committed);
  }

  /** For when the log has been cut, or is all committed. */
  reset(): void {
    if (this.#lastWrites === undefined) return;
    this.#lastWrites = undefined;
    this.#lastClear = this.#indexedThrough = 0;
  }
}
