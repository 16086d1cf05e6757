import type { CacheDefinition } from '../cache-settings.ts';
import { wasApplied } from '../calls/byte-cache.ts';
import type { CallOptions } from '../calls/call-options.ts';
import type { Deadline } from '../calls/deadline.ts';
import type { Dispatcher } from '../calls/dispatcher.ts';
import { Flag, type Operation, type Result } from '../calls/operation.ts';
import { type Clock, sleep } from '../clock.ts';
import { NotAppliedError } from '../errors.ts';
import { getOf } from './step.ts';

const CATCH_UP_MS = 20;

/** What transactions need of a dispatcher. */
export type Carrier = Pick<Dispatcher, 'call' | 'clientId' | 'entropy' | 'generation' | 'routing' | 'timeoutMs'>;

export function timedOut(): NotAppliedError {
  return new NotAppliedError('The transaction was rolled back: it timed out.');
}

/** One transaction's way to the cluster: within its deadline, and to the cluster that it began in. */
export class Channel {
  readonly dispatcher: Carrier;
  readonly clock: Clock;
  readonly deadline: Deadline;
  readonly #generation: number;

  constructor(dispatcher: Carrier, clock: Clock, deadline: Deadline) {
    this.dispatcher = dispatcher;
    this.clock = clock;
    this.deadline = deadline;
    this.#generation = dispatcher.generation;
  }

  /** Why the transaction can go no further, if it cannot. */
  get obstacle(): unknown {
    const { signal, remainingMs } = this.deadline;
    if (signal?.aborted) return signal.reason;
    return remainingMs > 0 ? this.#moved : timedOut();
  }

  /** The options must have been checked. */
  async call<T>(operation: Operation, decode: (result: Result) => T, own: CallOptions = {}): Promise<T> {
    const { obstacle } = this;
    if (obstacle !== undefined) throw obstacle;
    const { timeoutMs, signal } = this.deadline.options;
    return this.dispatcher.call(operation, decode, {
      timeoutMs: Math.min(timeoutMs!, own.timeoutMs ?? this.dispatcher.timeoutMs),
      signal: signal && own.signal ? AbortSignal.any([signal, own.signal]) : (signal ?? own.signal),
    });
  }

  /** For what follows the outcome, which is worth doing however late the transaction is. */
  async callAfterwards(operation: Operation, timeoutMs?: number): Promise<boolean> {
    const moved = this.#moved;
    if (moved) throw moved;
    return this.dispatcher.call(operation, wasApplied, { timeoutMs });
  }

  /** Asks the cluster only about a cache that the caller has not heard of yet. */
  async definitionOf(cache: string, key: Uint8Array): Promise<CacheDefinition> {
    for (;;) {
      const definition = this.dispatcher.routing.definitionOf(cache);
      if (definition) return definition;
      await this.call(getOf(cache, key, Flag.withoutValue), () => {});
      await sleep(this.clock, CATCH_UP_MS);
    }
  }

  get #moved(): NotAppliedError | undefined {
    if (this.dispatcher.generation === this.#generation) return undefined;
    return new NotAppliedError('The transaction was rolled back: the client has moved to another cluster.');
  }
}
