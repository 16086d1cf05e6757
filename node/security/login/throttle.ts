import { createHash } from 'node:crypto';
import { isIPv6 } from 'node:net';
import type { Clock, Monotonic } from '../../../proto/clock.ts';
import { limits } from '../../../proto/limits.ts';
import { recent } from './recent.ts';

/** How long an address waits after each failure with a name that is being guessed at from many. */
const SUSPICION_MS = 60_000;

interface Debt {
  /** When all its failures will have been forgiven. */
  readonly paidAt: Monotonic;
  readonly failedAt: Monotonic;
}

/** Allows each key a burst of failures, and then one in each interval. */
class Allowance {
  readonly #debts = recent<Debt>();
  readonly #burst: number;
  readonly #intervalMs: number;

  constructor(burst: number, intervalMs: number) {
    this.#burst = burst;
    this.#intervalMs = intervalMs;
  }

  /** At most 0 if it need not wait. */
  waitMs(key: string, now: Monotonic): number {
    return (this.#debts.get(key)?.paidAt ?? now) - now - (this.#burst - 1) * this.#intervalMs;
  }

  failedAt(key: string): Monotonic {
    return this.#debts.get(key)?.failedAt ?? -Infinity;
  }

  charge(key: string, now: Monotonic): void {
    const owedMs = Math.max((this.#debts.get(key)?.paidAt ?? now) - now, 0) + this.#intervalMs;
    this.#debts.set(key, { paidAt: now + Math.min(owedMs, this.#burst * this.#intervalMs), failedAt: now });
  }
}

/**
 * Slows the guessing of passwords. A caller is one name at one address. Failures with a name hold back only the
 * addresses that they came from, so no stranger can lock a user out. And a caller that has logged in before answers
 * only for its own failures, so neither can a neighbour behind the same proxy.
 */
export class Throttle {
  readonly #clock: Pick<Clock, 'now'>;
  readonly #callers = new Allowance(limits.failedLoginsPerCaller, 3000);
  readonly #addresses = new Allowance(limits.failedLoginsPerAddress, 1000);
  readonly #names = new Allowance(limits.failedLoginsPerUser, 3000);
  readonly #familiar = recent<true>();

  constructor(clock: Pick<Clock, 'now'>) {
    this.#clock = clock;
  }

  /** How long until it may try again, or 0. */
  waitMs(address: string, name: string): number {
    const now = this.#clock.now();
    const { network, user, caller } = keysOf(address, name);
    const own = Math.max(0, this.#callers.waitMs(caller, now));
    if (this.#familiar.has(caller)) return own;
    const suspected = this.#names.waitMs(user, now) > 0 ? this.#callers.failedAt(caller) + SUSPICION_MS - now : 0;
    return Math.max(own, suspected, this.#addresses.waitMs(network, now));
  }

  failed(address: string, name: string): void {
    const now = this.#clock.now();
    const { network, user, caller } = keysOf(address, name);
    this.#addresses.charge(network, now);
    this.#callers.charge(caller, now);
    this.#names.charge(user, now);
  }

  succeeded(address: string, name: string): void {
    this.#familiar.set(keysOf(address, name).caller, true);
  }
}

/** A name may be long, or a password typed in the wrong place, so only its hash is kept. */
function keysOf(address: string, name: string): Record<'network' | 'user' | 'caller', string> {
  const network = networkOf(address);
  const user = createHash('sha256').update(name.normalize()).digest('base64');
  return { network, user, caller: `${network} ${user}` };
}

/** Whoever has one IPv6 address usually has all of its /64. */
function networkOf(address: string): string {
  if (!isIPv6(address)) return address;
  if (address.includes('.')) return address.slice(address.lastIndexOf(':') + 1);
  const [head = [], tail = []] = address.split('::').map((half) => (half === '' ? [] : half.split(':')));
  return [...head, ...Array<string>(8 - head.length - tail.length).fill('0'), ...tail].slice(0, 4).join(':');
}
