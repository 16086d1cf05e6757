import { Kind, NO_BYTES, type Operation } from '../../proto/calls/operation.ts';
import type { Clock, Monotonic } from '../../proto/clock.ts';
import { keyName } from '../../proto/key-name.ts';
import { limits } from '../../proto/limits.ts';
import { aliasOf, LOCK_LEASE_MS } from '../../proto/transactions/step.ts';
import type { Holdings } from './holdings.ts';

export const LOCKED = 'The key is locked by a transaction.';

/**
 * Prepared reads overlap, and so could keep a writer out for ever. For this long after one has had to wait, or has been
 * turned away and is pausing before its next attempt, no further read of its key is prepared. A clear wants every key.
 */
const PRIORITY_MS = 150;
/** About what a lock costs beyond its key, and a reservation beyond its locks and its chain. */
const LOCK_BYTES = 128;
const RESERVATION_BYTES = 512;

const NODE_FULL = 'The node holds as many locks as it may.';

/** One transaction's pessimistic locks. */
interface Reservation {
  readonly id: Uint8Array;
  readonly keys: string[];
  lapsesAt: Monotonic;
  /** The ids of the transactions that it waits for, each waiting for the next. */
  chain: Uint8Array;
  /** It is kept for a while, without keys, to turn away a request that was overtaken by the rollback. */
  ended: boolean;
}

/**
 * Who holds which of one primary's keys.
 *
 * A prepared transaction keeps writers from the keys that it read, and everyone from those that it wrote. Each primary
 * makes those locks again from the segment's notes. A reservation only keeps other writers away, and ends with the primary.
 */
export class Locks {
  /** What the reservations take. */
  bytes = 0;
  readonly #holdings: Holdings;
  readonly #clock: Clock;
  readonly #freed: () => void;
  readonly #written = new Set<string>();
  /** How many prepared transactions have read each key. */
  readonly #read = new Map<string, number>();
  readonly #reserved = new Map<string, Reservation>();
  readonly #reservations = new Map<string, Reservation>();
  /** When a writer last found each key read. */
  readonly #wanted = new Map<string, Monotonic>();
  #awaited = false;
  #clearWaitedAt: Monotonic = -Infinity;

  /** `freed` is called when an operation that was held up may be able to go on. */
  constructor(holdings: Holdings, clock: Clock, freed: () => void) {
    this.#holdings = holdings;
    this.#clock = clock;
    this.#freed = freed;
  }

  get holdsKeys(): boolean {
    return this.#written.size + this.#read.size + this.#reserved.size > 0;
  }

  /** Whether `dropLapsed` will ever have anything to do. */
  get mayLapse(): boolean {
    return this.#reservations.size + this.#wanted.size > 0;
  }

  isLocked(key: Uint8Array): boolean {
    const name = keyName(key);
    return this.#written.has(name) || this.#read.has(name) || this.#reserved.has(name);
  }

  /** Whether an operation from outside any transaction has to wait. */
  holdsUp({ kind, key }: Operation): boolean {
    if (this.#isClear) return false;
    let held: boolean;
    if (kind === Kind.get || kind === Kind.lock) held = this.#written.has(keyName(key));
    else if (kind === Kind.clear) held = this.#written.size + this.#read.size > 0;
    else held = kind !== Kind.evict && kind !== Kind.pin && this.#turnsAwayWriter(keyName(key), undefined);
    if (held && kind === Kind.clear) this.#clearWaitedAt = this.#clock.now();
    this.#awaited ||= held;
    return held;
  }

  /** Whether others hold any of the keys. A read that is `final` takes no lock, and so can pass a reservation. */
  obstructs(accesses: readonly Operation[], id: Uint8Array, final: boolean): boolean {
    if (!final && this.#clock.now() - this.#clearWaitedAt < PRIORITY_MS) return true;
    if (this.#isClear) return false;
    const own = this.#reservations.get(keyName(id));
    const held = accesses.some(({ key, writes }) => {
      const name = keyName(key);
      if (writes) return this.#turnsAwayWriter(name, own);
      return this.#written.has(name) || (!final && this.#turnsAwayReader(name, own));
    });
    this.#awaited ||= held;
    return held;
  }

  prepared(accesses: readonly Operation[]): void {
    for (const { key, writes } of accesses) {
      const name = keyName(key);
      if (writes) this.#written.add(name);
      else this.#read.set(name, (this.#read.get(name) ?? 0) + 1);
    }
  }

  finished(accesses: readonly Operation[]): void {
    for (const { key, writes } of accesses) {
      const name = keyName(key);
      if (writes) this.#written.delete(name);
      else if (this.#read.get(name) === 1) this.#read.delete(name);
      else this.#read.set(name, this.#read.get(name)! - 1);
    }
    this.#wake();
  }

  hasReserved(id: Uint8Array): boolean {
    return this.#reservations.has(keyName(id));
  }

  hasEnded(id: Uint8Array): boolean {
    return this.#reservations.size > 0 && this.#reservations.get(keyName(id))?.ended === true;
  }

  /** Returns why the transaction has to wait for the key, if it does. */
  reserve(id: Uint8Array, key: Uint8Array): string | undefined {
    const name = keyName(key);
    const known = this.#reservations.get(keyName(id));
    if (known?.ended) return 'The transaction has ended.';
    if (known && this.#reserved.get(name) === known) return undefined;
    const full = this.#reserved.size >= limits.locksPerSegment;
    if (full || this.#turnsAwayWriter(name, known)) {
      this.#awaited = true;
      return full ? `The segment has ${limits.locksPerSegment} locked keys, which is the limit.` : LOCKED;
    }
    if (this.#holdings.isFull('locked')) return NODE_FULL;
    const own = known ?? this.#newReservation(id);
    own.lapsesAt = this.#clock.now() + LOCK_LEASE_MS;
    own.keys.push(name);
    this.#grow(name.length + LOCK_BYTES);
    this.#reserved.set(name, own);
    return undefined;
  }

  /** Returns the chain of aliases that begins with the holder of `awaited`. */
  renew(id: Uint8Array, chain: Uint8Array, awaited: Uint8Array): Uint8Array {
    const own = this.#reservations.get(keyName(id));
    if (own && !own.ended) {
      this.#grow(chain.length - own.chain.length);
      [own.lapsesAt, own.chain] = [this.#clock.now() + LOCK_LEASE_MS, Buffer.from(chain)];
    }
    const holder = this.#reserved.get(keyName(awaited));
    return holder === undefined || holder === own ? NO_BYTES : Buffer.concat([aliasOf(holder.id), holder.chain]);
  }

  /** Frees the transaction's reserved keys. */
  release(id: Uint8Array): void {
    const own = this.#reservations.size > 0 && this.#reservations.get(keyName(id));
    if (own && !own.ended) this.#drop(own);
  }

  /** Likewise, for one that may still have a request on its way. */
  end(id: Uint8Array): void {
    this.release(id);
    if (this.#reservations.size >= limits.locksPerSegment || this.#holdings.isFull('locked')) return;
    this.#newReservation(id).ended = true;
  }

  dropLapsed(): void {
    const now = this.#clock.now();
    for (const reservation of this.#reservations.values()) if (reservation.lapsesAt <= now) this.#drop(reservation);
    for (const [name, wantedAt] of this.#wanted) if (now - wantedAt >= PRIORITY_MS) this.#wanted.delete(name);
  }

  get #isClear(): boolean {
    return !this.holdsKeys && this.#wanted.size === 0;
  }

  #turnsAwayWriter(name: string, own: Reservation | undefined): boolean {
    if (this.#read.has(name)) {
      this.#wanted.set(name, this.#clock.now());
      return true;
    }
    this.#wanted.delete(name);
    return this.#written.has(name) || this.#isReservedAgainst(name, own);
  }

  #turnsAwayReader(name: string, own: Reservation | undefined): boolean {
    const wantedAt = this.#wanted.get(name) ?? -Infinity;
    return this.#clock.now() - wantedAt < PRIORITY_MS || this.#isReservedAgainst(name, own);
  }

  #isReservedAgainst(name: string, own: Reservation | undefined): boolean {
    const holder = this.#reserved.get(name);
    return holder !== undefined && holder !== own;
  }

  #newReservation(id: Uint8Array): Reservation {
    const lapsesAt = this.#clock.now() + LOCK_LEASE_MS;
    const reservation = { id: Buffer.from(id), keys: [], lapsesAt, chain: NO_BYTES, ended: false };
    if (!this.hasReserved(id)) this.#grow(RESERVATION_BYTES);
    this.#reservations.set(keyName(id), reservation);
    return reservation;
  }

  #grow(bytes: number): void {
    this.bytes += bytes;
    this.#holdings.took('locked', bytes);
  }

  #drop({ id, keys, chain }: Reservation): void {
    this.#reservations.delete(keyName(id));
    this.bytes -= RESERVATION_BYTES + chain.length;
    for (const name of keys) {
      this.#reserved.delete(name);
      this.bytes -= name.length + LOCK_BYTES;
    }
    this.#wake();
  }

  #wake(): void {
    if (this.#awaited) this.#freed();
    this.#awaited = false;
  }
}
