import type { MemberId } from '../../cluster/member.ts';

export const TICK_MS = 100;

const PATIENCE_TICKS = 3000 / TICK_MS;
const FORGIVENESS_TICKS = 1000 / TICK_MS;

/**
 * Tells when a member that we are waiting for has been silent too long. Gossip cannot: it sees a member as alive
 * through third parties while our own link to it is cut.
 *
 * It counts ticks rather than time, so that our own stall is not held against others.
 */
export class Patience {
  readonly #waits = new Map<MemberId, { silentTicks: number; ticksSinceNeeded: number }>();

  /** Notes that we are waiting for the member, and says whether we have waited long enough. */
  isExhaustedBy(member: MemberId): boolean {
    const wait = this.#waits.get(member) ?? { silentTicks: 0, ticksSinceNeeded: 0 };
    wait.ticksSinceNeeded = 0;
    this.#waits.set(member, wait);
    return wait.silentTicks >= PATIENCE_TICKS;
  }

  heard(member: MemberId): void {
    this.#waits.delete(member);
  }

  tick(): void {
    for (const [member, wait] of this.#waits) {
      wait.silentTicks++;
      if (++wait.ticksSinceNeeded > FORGIVENESS_TICKS) this.#waits.delete(member);
    }
  }
}
