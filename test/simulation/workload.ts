import type { ByteCache, Expectation } from '../../proto/calls/byte-cache.ts';
import {
  CacheFullError,
  CacheStoppedError,
  ClosedError,
  NotAppliedError,
  OutcomeUnknownError,
  StoreError,
} from '../../proto/errors.ts';
import type { Caller, SimulatedGrid } from './grid.ts';
import type { Call } from './linearizability.ts';
import type { SeededRandom } from './world/random.ts';

/** A key is retired after this many writes of unknown outcome, or calls in all, which keeps its check quick. */
const UNKNOWN_PER_KEY = 6;
const CALLS_PER_KEY = 48;
const PATIENCE_MS = 300;
export const LONGEST_LIFE_MS = 1600;
const LIVES_MS = [40, 400, LONGEST_LIFE_MS];

export interface WorkloadOptions {
  readonly keys: number;
  readonly thinkMs: number;
  readonly readShare: number;
  /** The share of values that are padded to 100 KB, so that snapshots take many chunks and queues fill. */
  readonly largeShare: number;
  /** The share of values that have a lifespan or a max-idle. */
  readonly mortalShare?: number;
  /** The share of calls that evict, pin or unpin. */
  readonly evictShare?: number;
  /** Each call draws its deadline from these. The short ones make for unknown outcomes. */
  readonly timeoutsMs?: readonly number[];
}

/** A read that may be this stale. */
export type Hit = Call & { readonly boundMs: number };

type Intent = Pick<Call, 'kind' | 'value' | 'expected' | 'livesMs'>;

/** Whether the error says that the call had no effect. */
export function isRefusal(error: unknown): boolean {
  return [NotAppliedError, ClosedError, StoreError, CacheFullError, CacheStoppedError].some(
    (type) => error instanceof type,
  );
}

/** A value's name, without its padding. */
export function nameOf(value: Uint8Array): string {
  return Buffer.from(value.subarray(0, 16)).toString().trimEnd();
}

/** Whether the name is one of a workload's, which writes each only once. */
export function isUnique(name: string): boolean {
  return /^v\d+$/.test(name);
}

/** Callers that read, write and compare-and-set a few contended keys, and the history of what they were told. */
export class Workload {
  readonly histories = new Map<string, Call[]>();
  /** They belong to the history of every key. */
  readonly clears: Call[] = [];
  /** By key and value, the last hit in a near cache, which is the stalest. */
  readonly hits = new Map<string, Map<string, Hit>>();
  running = true;
  readonly #grid: SimulatedGrid;
  readonly #options: WorkloadOptions;
  readonly #random: SeededRandom;
  readonly #keys: string[];
  /** The last value that anyone read from each key, for conditional writes to aim at. */
  readonly #lastRead = new Map<string, { name: string; value: Uint8Array; version: number }>();
  /** The calls that have neither resolved nor rejected, and by when they should have. */
  readonly #unsettled = new Map<Call, { caller: Caller; deadline: number }>();
  #written = 0;

  constructor(grid: SimulatedGrid, options: WorkloadOptions) {
    this.#grid = grid;
    this.#options = options;
    this.#random = grid.world.random.fork();
    this.#keys = Array.from({ length: options.keys }, () => this.#newKey());
  }

  /** The caller goes on calling, in `concurrency` loops, until it dies or the workload stops. */
  employ(caller: Caller, concurrency: number): void {
    const next = () =>
      caller.process.schedule(this.#random.between(0, 2 * this.#options.thinkMs), () => {
        if (!this.running) return;
        // It does not wait out a stuck call, or it would be silent just when a deposed primary could answer it.
        let waiting = true;
        const goOn = () => {
          if (waiting) next();
          waiting = false;
          impatience.run = undefined;
        };
        const impatience = caller.process.schedule(PATIENCE_MS, goOn);
        void this.#callOnce(caller).then(goOn);
      });
    for (let i = 0; i < concurrency; i++) next();
  }

  clearLater(caller: Caller, delayMs: number): void {
    const options = { timeoutMs: 3000 };
    const clear = () => caller.cache.clear(options).then(() => true);
    caller.process.schedule(delayMs, () =>
      this.#record(caller, this.clears, { kind: 'clear' }, clear, options.timeoutMs),
    );
  }

  /** Reads every key that was ever used, which exposes any acknowledged write that has been lost. */
  async readAll(caller: Caller): Promise<void> {
    const reads = (cache: ByteCache) =>
      Promise.all(
        [...this.histories].map(([key, history]) =>
          this.#record(caller, history, { kind: 'get' }, () => this.#get(cache, key)),
        ),
      );
    await caller.run(reads);
  }

  recordHit({ process }: Caller, key: string, result: string, boundMs: number): void {
    const { now } = process.world;
    const hit = { caller: `${process.host} near`, kind: 'get', start: now, end: now, result, boundMs } as const;
    this.hits.set(key, (this.hits.get(key) ?? new Map()).set(result, hit));
  }

  /** The keys that are being written. */
  get keys(): readonly string[] {
    return this.#keys;
  }

  /** Whether no living caller has a call under way. */
  get idle(): boolean {
    return [...this.#unsettled.values()].every(({ caller }) => !caller.process.alive);
  }

  /** A call of a living caller that is long past its deadline. */
  get overdue(): Call | undefined {
    const { now } = this.#grid.world;
    return [...this.#unsettled].find(([, { caller, deadline }]) => caller.process.alive && now > deadline)?.[0];
  }

  /** The segment has lost every copy. Fresh keys take the place of its own. */
  retire(segment: number): void {
    for (const [position, key] of this.#keys.entries()) {
      if (this.#grid.segmentOf(key) === segment) this.#keys[position] = this.#newKey();
    }
  }

  #callOnce(caller: Caller): Promise<void> {
    const random = this.#random;
    const { cache } = caller;
    const position = random.int(0, this.#keys.length - 1);
    const worn = this.#keys[position];
    if (this.histories.get(worn)!.length >= CALLS_PER_KEY || this.#openWrites(worn) >= UNKNOWN_PER_KEY) {
      this.#keys[position] = this.#newKey();
    }
    const key = this.#keys[position];
    const options = { timeoutMs: random.pick(this.#options.timeoutsMs ?? [30, 400, 3000, 15_000]) };
    const history = this.histories.get(key)!;
    if (random.chance(this.#options.evictShare ?? 0)) return this.#evictOrPin(caller, key, options);
    if (random.chance(this.#options.readShare)) {
      return this.#record(caller, history, { kind: 'get' }, () => this.#get(cache, key, options), options.timeoutMs);
    }

    const name = `v${++this.#written}`;
    const value = Buffer.alloc(random.chance(this.#options.largeShare) ? 100_000 : 16, ' ');
    value.write(name);
    const lifeMs = random.chance(this.#options.mortalShare ?? 0) ? random.pick(LIVES_MS) : undefined;
    const idles = lifeMs !== undefined && random.chance(0.5);
    const expiry = idles ? { maxIdle: lifeMs } : { lifespan: lifeMs };
    const livesMs = lifeMs === undefined ? undefined : ([lifeMs, idles ? Infinity : lifeMs] as const);
    const put = (expected?: Expectation) => async (call: Call) => {
      call.version = await cache.put(Buffer.from(key), value, expected, { ...options, ...expiry });
      return call.version !== undefined;
    };
    const remove = (expected?: Expectation) => () => cache.remove(Buffer.from(key), expected, options);
    const seen = this.#lastRead.get(key);
    const [call, make] = random.pick<[Intent, (call: Call) => Promise<boolean>]>([
      [{ kind: 'put', value: name }, put()],
      [{ kind: 'put', value: name }, put()],
      [{ kind: 'putIfAbsent', value: name }, put('absent')],
      [{ kind: 'remove' }, remove()],
      ...(seen
        ? [
            [{ kind: 'replace', value: name, expected: seen.name }, put({ value: seen.value })],
            [{ kind: 'replace', value: name, expected: seen.name }, put({ version: seen.version })],
            [{ kind: 'remove', expected: seen.name }, remove({ version: seen.version })],
          ]
        : []),
    ]);
    return this.#record(caller, history, { ...call, livesMs }, make, options.timeoutMs);
  }

  /** With a store, neither changes what the key holds. Without one, an eviction is a removal. */
  async #evictOrPin(caller: Caller, key: string, options: { timeoutMs: number }): Promise<void> {
    const { cache } = caller;
    const bytes = Buffer.from(key);
    if (this.#random.chance(0.4)) {
      await this.#record(
        caller,
        [],
        { kind: 'get' },
        () => cache.pin(bytes, this.#random.pick([undefined, 200]), options),
        options.timeoutMs,
      );
      return;
    }
    const evict = async (call: Call) => {
      // One that fails says nothing of the key, which may be absent, pinned or being written.
      call.notApplied = !(await cache.evict(bytes, options));
      return true;
    };
    const history = this.#grid.definition.store ? [] : this.histories.get(key)!;
    await this.#record(caller, history, { kind: 'remove' }, evict, options.timeoutMs);
  }

  async #get(cache: ByteCache, key: string, options?: { timeoutMs: number }): Promise<string | undefined> {
    const found = await cache.get(Buffer.from(key), options);
    if (found) this.#lastRead.set(key, { name: nameOf(found.value), ...found });
    return found && nameOf(found.value);
  }

  /** Without a timeout, the call must succeed. */
  async #record(
    caller: Caller,
    history: Call[],
    what: Intent,
    make: (call: Call) => Promise<Call['result']>,
    timeoutMs?: number,
  ): Promise<void> {
    const { world } = this.#grid;
    const call: Call = { ...what, caller: caller.process.host, start: world.now, end: Infinity };
    history.push(call);
    this.#unsettled.set(call, { caller, deadline: world.now + 1.1 * (timeoutMs ?? Infinity) + 1000 });
    try {
      call.result = await make(call);
      call.end = world.now;
    } catch (error) {
      if (timeoutMs === undefined) throw error;
      if (isRefusal(error)) call.notApplied = true;
      else if (!(error instanceof OutcomeUnknownError)) world.fail(error);
    } finally {
      call.settled = world.now;
      this.#unsettled.delete(call);
    }
  }

  #openWrites(key: string): number {
    return this.histories
      .get(key)!
      .filter(({ kind, end, notApplied }) => kind !== 'get' && end === Infinity && !notApplied).length;
  }

  #newKey(): string {
    const key = `k${this.histories.size}`;
    this.histories.set(key, []);
    return key;
  }
}
