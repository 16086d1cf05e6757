import type { Runtime } from '../../cluster/runtime/runtime.ts';
import type { Agreement } from '../../cluster/topology/agreement.ts';
import type { CacheDefinition } from '../../proto/cache-settings.ts';
import { DEFAULT_TIMEOUT_MS } from '../../proto/calls/call-options.ts';
import { Dispatcher, type Route, type Routing } from '../../proto/calls/dispatcher.ts';
import { type Operation, type Respond, refused } from '../../proto/calls/operation.ts';
import type { Clock } from '../../proto/clock.ts';
import { limits } from '../../proto/limits.ts';
import { cacheNamed } from './find-cache.ts';

/** About 10 ms of work. */
const OPERATIONS_PER_TURN = 4096;
const BYTES_PER_TURN = 4 * 1024 * 1024;
/** Reads that have had to wait are answered together. Past this, they are repeated instead of copied in the same turn. */
const MOST_READ_BYTES_PER_TURN = 32 * 1024 * 1024;
const SMALL_VALUE_BYTES = 1024;

const TOO_MUCH_AT_ONCE = refused('The node is reading too many large values at once.');

/**
 * Joins the node's own callers (embedded, REST and unary gRPC) to its router.
 *
 * Operations run in the next turn, never at once. Otherwise a loop of `await cache.get()` would run on
 * microtasks alone, and starve gossip.
 */
export class LocalRoute implements Route, Routing {
  readonly dispatcher: Dispatcher;
  readonly #execute: (operation: Operation, respond: Respond) => void;
  readonly #agreement: Agreement;
  readonly #clock: Clock;
  #queue: [id: number, operation: Operation][] = [];
  #queuedBytes = 0;
  #unanswered = 0;
  #unansweredBytes = 0;
  /** What results have brought since the last run. */
  #readBytes = 0;
  #scheduled = false;

  constructor(
    execute: (operation: Operation, respond: Respond) => void,
    agreement: Agreement,
    { clock, random }: Runtime,
  ) {
    this.#execute = execute;
    this.#agreement = agreement;
    this.#clock = clock;
    this.dispatcher = new Dispatcher(random.bytes(8), this, clock, DEFAULT_TIMEOUT_MS);
  }

  get topologyVersion(): number {
    return this.#agreement.topology.version;
  }

  get full(): boolean {
    if (this.#queue.length >= OPERATIONS_PER_TURN || this.#queuedBytes >= BYTES_PER_TURN) return true;
    return this.#unanswered >= limits.streamOperations || this.#unansweredBytes >= limits.streamBytes;
  }

  definitionOf(cache: string): CacheDefinition | undefined {
    return cacheNamed(this.#agreement.topology, cache)?.definition;
  }

  routeOf(): Route {
    return this;
  }

  send(id: number, operation: Operation): void {
    this.#queue.push([id, operation]);
    this.#queuedBytes += operation.bytes;
    this.#runSoon();
  }

  #runSoon(): void {
    if (this.#scheduled) return;
    this.#scheduled = true;
    this.#clock.nextTurn(() => this.#run());
  }

  #run(): void {
    const queue = this.#queue;
    this.#queue = [];
    this.#queuedBytes = this.#readBytes = 0;
    this.#scheduled = false;
    for (const [id, operation] of queue) {
      // An endpoint can count a value against its client only once the turn is over.
      if (this.#readBytes >= BYTES_PER_TURN) {
        this.send(id, operation);
        continue;
      }
      this.#unanswered++;
      this.#unansweredBytes += operation.bytes;
      this.#execute(operation, (result) => {
        if (this.full) this.#runSoon();
        this.#unanswered--;
        this.#unansweredBytes -= operation.bytes;
        const { length } = result.value;
        const tooMuch = this.#readBytes >= MOST_READ_BYTES_PER_TURN && length > SMALL_VALUE_BYTES && !operation.writes;
        this.#readBytes += length;
        if (this.#readBytes >= BYTES_PER_TURN) this.#runSoon();
        this.dispatcher.answered(this, id, tooMuch ? TOO_MUCH_AT_ONCE : result);
      });
    }
    this.dispatcher.drained(this);
  }
}
