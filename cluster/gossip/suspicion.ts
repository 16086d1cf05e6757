import type { MemberId } from '../member.ts';
import type { Dissemination } from './dissemination.ts';
import type { Membership } from './membership.ts';
import { MAX_ACCUSERS, type Rumor } from './rumor.ts';

/** With the last calls, a confirmed suspicion lasts 1.6 to 1.8 s: a stall of a second ends well within it. */
const CONFIRMED_TICKS = 5;
const UNCONFIRMED_FACTOR = 6;
/** Before we give a suspect up we ping it ourselves, once a tick, in case we only missed its refutation. */
const LAST_CALLS = 4;

/**
 * Lifeguard's dogpile: the timeout starts long, and falls with the logarithm of the number of members that confirm
 * the suspicion. A lone accuser, which may well be the sick one, waits longest.
 */
export function suspicionTicks(clusterSize: number, confirmations: number, expected: number): number {
  const min = CONFIRMED_TICKS * Math.max(1, Math.log10(clusterSize));
  const max = UNCONFIRMED_FACTOR * min;
  if (confirmations >= expected) return min;
  return max - ((max - min) * Math.log(confirmations + 1)) / Math.log(expected + 1);
}

/** Times the suspects, and declares dead those that do not refute in time. */
export class Suspicions {
  readonly #membership: Membership;
  readonly #dissemination: Dissemination;
  readonly #running = new Map<MemberId, { rumor: Rumor; ticks: number; lastCalls: number }>();

  constructor(membership: Membership, dissemination: Dissemination) {
    this.#membership = membership;
    this.#dissemination = dissemination;
    membership.updated.on((rumor) => this.#track(rumor));
  }

  tick(): void {
    const { size } = this.#membership;
    // Suspects are not expected to confirm anything, or the small side of a split would wait for them in vain.
    const expected = Math.min(MAX_ACCUSERS, size - this.#running.size) - 1;
    for (const suspicion of this.#running.values()) {
      const { member, accusers } = suspicion.rumor;
      if (++suspicion.ticks < suspicionTicks(size, Math.max(0, accusers.length - 1), expected)) continue;
      if (suspicion.lastCalls++ < LAST_CALLS) this.#dissemination.send(member, { kind: 'ping' });
      else this.#membership.declareDead(member);
    }
  }

  #track(rumor: Rumor): void {
    const { id, boot } = rumor.member;
    const running = this.#running.get(id);
    if (rumor.status !== 'suspect') this.#running.delete(id);
    else if (running?.rumor.member.boot === boot && running.rumor.incarnation === rumor.incarnation) {
      running.rumor = rumor;
    } else this.#running.set(id, { rumor, ticks: 0, lastCalls: 0 });
  }
}
