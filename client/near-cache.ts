import { LRUCache } from 'lru-cache';
import type { CallOptions } from '../proto/calls/call-options.ts';
import type { Caller } from '../proto/calls/dispatcher.ts';
import { Flag, Kind, type Operation, ok, type Result, Status } from '../proto/calls/operation.ts';
import type { Clock, Monotonic } from '../proto/clock.ts';
import { InvalidArgumentError } from '../proto/errors.ts';
import { keyName } from '../proto/key-name.ts';
import { limits } from '../proto/limits.ts';
import {
  CLOCK_DRIFT,
  type EventBatch,
  type EventStream,
  INVALIDATING_EVENTS,
  type Interest,
  MAX_HEARTBEAT_MS,
  MIN_HEARTBEAT_MS,
  type Proof,
} from '../proto/listening.ts';
import { checkOptionNames, checkWholeNumber } from '../proto/options.ts';
import { parseSize } from '../proto/units.ts';
import type { NearCacheOptions } from './events/listener-api.ts';
import { bytesOf, type Primitive, primitiveIn } from './primitives.ts';

const DEFAULT_MAX_STALENESS_MS = 2000;
const ENTRY_OVERHEAD_BYTES = 200;
/** A proof ages by up to one heartbeat on the node and one here, and one more if a lease had just run out. */
const HEARTBEATS_PER_BOUND = 4;
const RESUBSCRIBE_MS = 1000;

export interface NearCacheSettings {
  readonly maxCount: number | undefined;
  readonly maxBytes: number | undefined;
  readonly maxStalenessMs: number;
}

/** What a near cache needs of its client. */
export interface NearCacheSource {
  listen(interest: Interest): Promise<EventStream>;
  /** See `Dispatcher#generation`. */
  generation(): number;
}

interface Kept {
  readonly value: Primitive | Uint8Array;
  readonly version: number;
  /** By its primary's wall clock. */
  readonly expiresAt: number;
}

export function checkNearCache(options: NearCacheOptions): NearCacheSettings {
  checkOptionNames(options, 'near cache option', ['maxCount', 'maxBytes', 'maxStalenessMs']);
  const { maxCount, maxBytes, maxStalenessMs = DEFAULT_MAX_STALENESS_MS } = options;
  if (maxCount === undefined && maxBytes === undefined) {
    throw new InvalidArgumentError("A near cache needs a bound: give it 'maxCount', 'maxBytes' or both.");
  }
  const leastMs = MIN_HEARTBEAT_MS * HEARTBEATS_PER_BOUND;
  return {
    maxCount: maxCount === undefined ? undefined : checkWholeNumber(maxCount, 'maxCount', 1, limits.nearCacheEntries),
    maxBytes: maxBytes === undefined ? undefined : parseSize(maxBytes, 'maxBytes'),
    maxStalenessMs: checkWholeNumber(maxStalenessMs, 'maxStalenessMs', leastMs, limits.timeoutMs),
  };
}

/** Begins the name of a key that is not its own name. */
const MARSHALLED = '\0';

/** Strings and numbers are their own names, so that they can be looked up without being marshalled. */
function isOwnName(key: unknown): key is Primitive {
  return typeof key === 'string' ? key[0] !== MARSHALLED : typeof key === 'number';
}

function nameOf(key: Uint8Array): Primitive {
  const primitive = primitiveIn(key);
  return isOwnName(primitive) ? primitive : MARSHALLED + keyName(key);
}

/**
 * Answers plain gets from values that were read before. It keeps objects marshalled, so every hit makes its own.
 *
 * No news is not taken for good news: it answers only while it holds a recent proof of having heard of every write.
 * Whatever keeps invalidations away keeps proofs away too, and reads then go to the cluster.
 */
export class NearCache {
  readonly #source: NearCacheSource;
  readonly #clock: Clock;
  readonly #maxStalenessMs: number;
  readonly #maxCount: number;
  readonly #entries: LRUCache<Primitive, Kept>;
  /** The read that may fill each key. An invalidation that overtakes its reply takes that right away. */
  readonly #filling = new Map<Primitive, Operation>();
  readonly #counts = { hits: 0, misses: 0, invalidations: 0 };
  #stream: EventStream | undefined;
  #subscribeAt: Monotonic = -Infinity;
  #generation: number;
  /** `usableUntil` is on our own wall clock. The monotonic one stands still while a machine sleeps. */
  #proof: (Proof & { readonly usableUntil: number }) | undefined;

  constructor({ maxCount, maxBytes, maxStalenessMs }: NearCacheSettings, source: NearCacheSource, clock: Clock) {
    this.#source = source;
    this.#clock = clock;
    this.#maxStalenessMs = maxStalenessMs;
    this.#generation = source.generation();
    this.#maxCount = maxCount ?? limits.nearCacheEntries;
    // Given a count, it would take the memory for that many at once, and walk all of it at each `clear`.
    this.#entries = new LRUCache({ maxSize: maxBytes ?? Number.MAX_SAFE_INTEGER });
  }

  get statistics(): { hits: number; misses: number; invalidations: number; size: number } {
    return { ...this.#counts, size: this.#entries.size };
  }

  /** A hit for a key in the format 'protobuf', if it can be had without an operation. Bytes are not to be changed. */
  shortcut(key: unknown): Kept['value'] | undefined {
    return isOwnName(key) ? this.#hit(key)?.value : undefined;
  }

  before(next: Caller): Caller {
    return {
      call: <T>(operation: Operation, decode: (result: Result) => T | Promise<T>, options?: CallOptions) => {
        if (operation.writes) {
          this.wrote(operation);
          return next.call(operation, decode, options).finally(() => this.wrote(operation));
        }
        const isPlain = operation.kind === Kind.get && (operation.flags & ~Flag.withoutValue) === 0;
        if (!isPlain || options?.signal?.aborted) return next.call(operation, decode, options);
        const name = nameOf(operation.key);
        const kept = this.#hit(name);
        return kept ? replay(kept, decode) : this.#fetch(next, name, operation, decode, options);
      },
    };
  }

  wrote({ hasKey, key }: Operation): void {
    if (hasKey) this.#forget(nameOf(key));
    else this.#forgetAll();
  }

  /** Forgets everything. The next read subscribes afresh. */
  reset(): void {
    this.#stream?.close();
    this.#stream = this.#proof = undefined;
    this.#forgetAll();
  }

  #hit(name: Primitive): Kept | undefined {
    if (this.#generation !== this.#source.generation()) {
      this.#generation = this.#source.generation();
      this.reset();
    }
    const proof = this.#proof;
    const kept = this.#entries.get(name);
    if (kept === undefined || proof === undefined) return undefined;
    const ageMs = this.#clock.now() - proof.at;
    if (ageMs >= this.#maxStalenessMs || this.#clock.wall() >= proof.usableUntil) return undefined;
    if (proof.wall + ageMs * CLOCK_DRIFT >= kept.expiresAt) return undefined;
    this.#counts.hits++;
    return kept;
  }

  #fetch<T>(
    next: Caller,
    name: Primitive,
    operation: Operation,
    decode: (result: Result) => T | Promise<T>,
    options: CallOptions | undefined,
  ): Promise<T> {
    this.#counts.misses++;
    if (this.#stream === undefined && this.#clock.now() >= this.#subscribeAt) void this.#follow();
    // A read that began before the subscription did may have been outdated by a write that we will never hear of.
    if (this.#stream === undefined || operation.flags !== 0 || this.#filling.has(name)) {
      return next.call(operation, decode, options);
    }
    this.#filling.set(name, operation);
    operation.flags = Flag.withMetadata;
    const release = (): boolean => this.#filling.get(name) === operation && this.#filling.delete(name);
    const keep = (result: Result): T | Promise<T> => {
      // A local or invalidation cache may now be read on a member whose events the stream will never bring.
      if (release() && !this.#stream?.resuming) this.#keep(name, operation.key.length, result);
      return decode(result);
    };
    return next.call(operation, keep, options).finally(release);
  }

  /** An entry with a max-idle is never kept: the cluster has to see each read that keeps it alive. */
  #keep(name: Primitive, keyBytes: number, { status, number: version, value, metadata }: Result): void {
    if (status !== Status.ok || metadata?.maxIdleMs) {
      this.#entries.delete(name);
      return;
    }
    const expiresAt = metadata?.lifespanMs ? metadata.created + metadata.lifespanMs : Infinity;
    const kept = { value: primitiveIn(value) ?? new Uint8Array(value), version, expiresAt };
    this.#entries.set(name, kept, { size: keyBytes + value.length + ENTRY_OVERHEAD_BYTES });
    if (this.#entries.size > this.#maxCount) this.#entries.pop();
  }

  async #follow(): Promise<void> {
    const heartbeatMs = Math.min(Math.floor(this.#maxStalenessMs / HEARTBEATS_PER_BOUND), MAX_HEARTBEAT_MS);
    const generation = this.#source.generation();
    let stream: EventStream | undefined;
    this.#subscribeAt = Infinity;
    try {
      stream = await this.#source.listen({ events: INVALIDATING_EVENTS, payload: 'key', nearCache: true, heartbeatMs });
      this.#subscribeAt = -Infinity;
      this.#stream = stream;
      for (;;) {
        const batch = await stream.next();
        if (this.#stream !== stream || generation !== this.#source.generation()) break;
        this.#hear(batch);
      }
    } catch {
      // Reads go to the cluster meanwhile, and so tell their callers of whatever is wrong.
      if (stream === undefined) this.#subscribeAt = this.#clock.now() + RESUBSCRIBE_MS;
    }
    if (this.#stream === stream) this.reset();
  }

  #hear({ notices, proof }: EventBatch): void {
    for (const notice of notices) {
      if (notice.type === 'gap') this.#forgetAll();
      else if (this.#forget(nameOf(notice.key))) this.#counts.invalidations++;
    }
    if (proof === undefined) return;
    const remainingMs = proof.at + this.#maxStalenessMs - this.#clock.now();
    this.#proof = { ...proof, usableUntil: this.#clock.wall() + remainingMs };
  }

  #forget(name: Primitive): boolean {
    this.#filling.delete(name);
    return this.#entries.delete(name);
  }

  #forgetAll(): void {
    this.#filling.clear();
    if (this.#entries.size > 0) this.#entries.clear();
  }
}

async function replay<T>({ version, value }: Kept, decode: (result: Result) => T | Promise<T>): Promise<T> {
  return decode(ok(version, typeof value === 'object' ? value : bytesOf(value)));
}
