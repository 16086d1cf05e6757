import type { CallOptions } from '../proto/calls/call-options.ts';
import type { Caller } from '../proto/calls/dispatcher.ts';
import { Kind, type Operation, type Result, Status } from '../proto/calls/operation.ts';
import { systemClock } from '../proto/clock.ts';
import type { ClientStatistics } from './cache-api.ts';

class Tally {
  ok = 0;
  missed = 0;
  #totalMs = 0;

  get averageMs(): number {
    return this.#totalMs / Math.max(1, this.ok + this.missed);
  }

  add({ status }: Result, elapsedMs: number): void {
    if (status === Status.ok) this.ok++;
    else this.missed++;
    this.#totalMs += elapsedMs;
  }
}

/** Counts and times the operations on one cache that get an answer. */
export class Meter {
  readonly #reads = new Tally();
  readonly #writes = new Tally();
  readonly #removes = new Tally();

  get statistics(): ClientStatistics {
    return {
      hits: this.#reads.ok,
      misses: this.#reads.missed,
      writes: this.#writes.ok,
      removes: this.#removes.ok,
      averageReadMs: this.#reads.averageMs,
      averageWriteMs: this.#writes.averageMs,
      averageRemoveMs: this.#removes.averageMs,
    };
  }

  /** A read that was answered on the spot, without an operation. */
  hit(): void {
    this.#reads.ok++;
  }

  before(next: Caller): Caller {
    return {
      call: <T>(operation: Operation, decode: (result: Result) => T | Promise<T>, options?: CallOptions) => {
        const tally = this.#tallyOf(operation);
        if (tally === undefined) return next.call(operation, decode, options);
        const startedAt = systemClock.now();
        const count = (result: Result): T | Promise<T> => {
          tally.add(result, systemClock.now() - startedAt);
          return decode(result);
        };
        return next.call(operation, count, options);
      },
    };
  }

  #tallyOf({ kind, number: offset }: Operation): Tally | undefined {
    // A streamed value is one read, however many ranges it takes.
    if (kind === Kind.get) return offset === 0 ? this.#reads : undefined;
    if (kind === Kind.put || kind === Kind.invoke) return this.#writes;
    return kind === Kind.remove ? this.#removes : undefined;
  }
}
