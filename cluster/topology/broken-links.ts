import type { Clock, Monotonic } from '../../proto/clock.ts';
import type { MemberId } from '../member.ts';

/** Failures must go on for this long to count. One broken connection fails several transfers at once, and no more. */
const PERSISTENT_MS = 1000;
/** After this long without a failure, the link is tried again. */
const REMEMBERED_MS = 15_000;

/** Pairs of members that are both up and yet cannot exchange data, as far as the leader can tell from their failures. */
export class BrokenLinks {
  readonly #clock: Clock;
  readonly #failures = new Map<string, { readonly first: Monotonic; readonly last: Monotonic }>();

  constructor(clock: Clock) {
    this.#clock = clock;
  }

  failed(a: MemberId, b: MemberId): void {
    const now = this.#clock.now();
    for (const [link, { last }] of this.#failures) if (now - last > REMEMBERED_MS) this.#failures.delete(link);
    this.#failures.set(linkOf(a, b), { first: this.#failures.get(linkOf(a, b))?.first ?? now, last: now });
  }

  between(a: MemberId, b: MemberId): boolean {
    const failures = this.#failures.size > 0 ? this.#failures.get(linkOf(a, b)) : undefined;
    if (failures === undefined) return false;
    return failures.last - failures.first >= PERSISTENT_MS && this.#clock.now() - failures.last <= REMEMBERED_MS;
  }
}

function linkOf(a: MemberId, b: MemberId): string {
  return a < b ? `${a} ${b}` : `${b} ${a}`;
}
