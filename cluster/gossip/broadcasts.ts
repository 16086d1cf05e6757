import type { MemberId } from '../member.ts';
import type { Rumor } from './rumor.ts';

/** A rumor is passed on this many times log2 of the cluster's size, which reaches everyone despite heavy loss. */
const RETRANSMIT_FACTOR = 3;

/** The rumors that are still worth passing on: at most one for each member. */
export class Broadcasts {
  readonly #queue = new Map<MemberId, { readonly rumor: Rumor; transmissions: number }>();

  get isEmpty(): boolean {
    return this.#queue.size === 0;
  }

  add(rumor: Rumor): void {
    this.#queue.set(rumor.member.id, { rumor, transmissions: 0 });
  }

  clear(): void {
    this.#queue.clear();
  }

  /** The least told first. */
  pending(): Rumor[] {
    return [...this.#queue.values()].sort((a, b) => a.transmissions - b.transmissions).map(({ rumor }) => rumor);
  }

  transmitted(rumors: readonly Rumor[], clusterSize: number): void {
    const limit = RETRANSMIT_FACTOR * Math.ceil(Math.log2(clusterSize + 1));
    for (const { member } of rumors) {
      const entry = this.#queue.get(member.id);
      if (entry && ++entry.transmissions >= limit) this.#queue.delete(member.id);
    }
  }
}
