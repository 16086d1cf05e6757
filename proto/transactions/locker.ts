import { copyIfFound, type VersionedBytes } from '../calls/byte-cache.ts';
import type { CallOptions } from '../calls/call-options.ts';
import { Flag, Kind, NO_BYTES, Operation } from '../calls/operation.ts';
import type { Timer } from '../clock.ts';
import { NotAppliedError, TransactionConflictError } from '../errors.ts';
import { asBuffer } from '../wire/reader.ts';
import type { Channel } from './channel.ts';
import { aliasOf, ID_BYTES, idsIn, LOCK_LEASE_MS, MAX_CHAIN, operationOn } from './step.ts';
import type { Item, Part } from './workspace.ts';

const RENEW_MS = LOCK_LEASE_MS / 5;
const PROBE_MS = 20;

/**
 * Takes and keeps one transaction's pessimistic locks.
 *
 * They live in their primaries' memory alone, and a failover drops them. Nothing unsafe comes of that: the commit checks
 * what was read whether or not it was locked. The locks only see to it that the check passes.
 *
 * A transaction that has to wait asks who holds the key, and for whom that one waits in turn. It leaves this chain with
 * its own locks, for those who wait for them. In a deadlock each chain so grows until it comes round, and the youngest
 * transaction in it gives way. One that is tried again keeps its age, so none gives way for ever.
 */
export class Locker {
  /** Where it may hold locks. */
  readonly parts = new Set<Part>();
  readonly #id: Uint8Array;
  readonly #channel: Channel;
  readonly #timeoutMs: number;
  readonly #fail: (error: unknown) => void;
  readonly #stopped = new AbortController();
  /** Oldest first. Following that one is enough: any that is not in a deadlock ends, and another becomes the oldest. */
  readonly #awaited = new Set<Item>();
  #chain = NO_BYTES;
  #renewal: Timer | undefined;
  #probe: Timer | undefined;

  /** `fail` rolls the transaction back. */
  constructor(id: Uint8Array, channel: Channel, timeoutMs: number, fail: (error: unknown) => void) {
    this.#id = id;
    this.#channel = channel;
    this.#timeoutMs = timeoutMs;
    this.#fail = fail;
  }

  /** Resolves to the key's entry, once nobody else may change it. */
  async lock(item: Item, { timeoutMs = Infinity, signal }: CallOptions = {}): Promise<VersionedBytes | undefined> {
    const { part, key } = item;
    const stopped = this.#stopped.signal;
    stopped.throwIfAborted();
    const operation = new Operation(Kind.lock, part.cache, key);
    operation.transaction = this.#id;
    operation.flags = Flag.withMetadata;
    this.parts.add(part);
    this.#awaited.add(item);
    this.#renewal ??= this.#channel.clock.every(RENEW_MS, () => this.#renew());
    this.#probeSoon();
    try {
      return await this.#channel.call(operation, copyIfFound, {
        timeoutMs: Math.min(timeoutMs, this.#timeoutMs),
        signal: signal ? AbortSignal.any([signal, stopped]) : stopped,
      });
    } catch (error) {
      const why = 'The transaction was rolled back, since it could not lock a key.';
      if (!stopped.aborted)
        this.#fail(error instanceof NotAppliedError ? new NotAppliedError(`${why} ${error.message}`) : error);
      throw stopped.reason;
    } finally {
      this.#awaited.delete(item);
    }
  }

  /** Ends the waits with that error, and lets the locks lapse. */
  stop(error: unknown): void {
    this.#renewal?.cancel();
    this.#probe?.cancel();
    this.#stopped.abort(error);
  }

  #renew(): void {
    const { obstacle } = this.#channel;
    if (obstacle !== undefined) this.#fail(obstacle);
    else for (const part of this.parts) void this.#tell(part, NO_BYTES);
  }

  #probeSoon(): void {
    if (this.#awaited.size === 0 || this.#stopped.signal.aborted) return;
    this.#probe ??= this.#channel.clock.after(PROBE_MS, async () => {
      const [oldest] = this.#awaited;
      if (oldest) this.#follow(await this.#tell(oldest.part, oldest.key), oldest);
      this.#probe = undefined;
      this.#probeSoon();
    });
  }

  #follow(chain: Uint8Array, { part }: Item): void {
    if (this.#stopped.signal.aborted) return;
    const ids = idsIn(chain).slice(0, MAX_CHAIN);
    const own = aliasOf(this.#id);
    const self = ids.findIndex((id) => Buffer.compare(id, own) === 0);
    if (self >= 0 && ids.slice(0, self).every((id) => Buffer.compare(id, own) < 0)) {
      this.#fail(new TransactionConflictError(`The transaction was rolled back to end a deadlock on '${part.cache}'.`));
      return;
    }
    const cut = chain.subarray(0, (self >= 0 ? self + 1 : ids.length) * ID_BYTES);
    if (asBuffer(cut).equals(this.#chain)) return;
    this.#chain = cut;
    this.#renew();
  }

  /** Resolves to the chain that begins with the key's holder. One that fails is made up for by the next. */
  #tell(part: Part, key: Uint8Array): Promise<Uint8Array> {
    const operation = operationOn(part, Kind.renew, this.#id, this.#chain);
    operation.key = key;
    return this.#channel
      .call(operation, ({ value }) => Buffer.from(value), { timeoutMs: RENEW_MS, signal: this.#stopped.signal })
      .catch(() => NO_BYTES);
  }
}
