import { type Clock, sleep } from '../clock.ts';
import { NotAppliedError } from '../errors.ts';
import { keyName } from '../key-name.ts';
import { limits } from '../limits.ts';
import type { ByteCache, VersionedBytes } from './byte-cache.ts';
import type { WriteOptions } from './call-options.ts';
import { Deadline } from './deadline.ts';
import { Jitter } from './jitter.ts';

/** What becomes of an entry: a new value, none, or what it has. */
export type Change = Uint8Array | 'remove' | 'keep';
/** Called once for each attempt. The change that the last call returned is the one that was made. */
export type Decide = (current: VersionedBytes | undefined) => Change | Promise<Change>;

const MAX_BACKOFF_MS = 64;
/** No write starts in the last tenth of a timeout, or this much if it is less: cut short, its outcome is unknown. */
const MAX_RESERVE_MS = 250;

/**
 * Atomic read-modify-write for one caller: a read, then a write on condition that the entry is still as it was read,
 * again and again until the condition holds.
 *
 * Exactly-once makes a failed condition final, so only that is answered with another attempt. A write whose outcome is
 * unknown ends the update with that error, since another attempt could make the change twice. Whatever else runs out
 * of time has written nothing.
 */
export class Updater {
  readonly #clock: Clock;
  readonly #timeoutMs: number;
  /** For each key that is being updated, the end of the last update in its line. */
  readonly #lines = new Map<string, Promise<unknown>>();
  readonly #jitter: Jitter;
  #underWay = 0;

  constructor(clock: Clock, timeoutMs: number, seed: number) {
    this.#clock = clock;
    this.#timeoutMs = timeoutMs;
    this.#jitter = new Jitter(seed);
  }

  /** Updates of one key take turns: side by side, all but one would fail in each round. The options must be checked. */
  async update(cache: ByteCache, key: Uint8Array, decide: Decide, options: WriteOptions = {}): Promise<void> {
    if (this.#underWay >= limits.outstandingOperations) {
      throw new NotAppliedError(`${this.#underWay} updates are under way, which is the limit. Await some first.`);
    }
    const timeoutMs = options.timeoutMs ?? this.#timeoutMs;
    const deadline = new Deadline(this.#clock, timeoutMs, options.signal);
    const name = `${cache.name}\0${keyName(key)}`;
    const ahead = this.#lines.get(name);
    const run = async (): Promise<void> => {
      if (ahead) await deadline.race(ahead, () => timedOut(cache, 'Earlier updates of the key were still under way.'));
      await this.#repeat({ cache, key, decide, options, deadline }, Math.min(timeoutMs / 10, MAX_RESERVE_MS));
    };
    const done = run();
    // An update that gives up while it waits must not let the next one overtake those ahead.
    const end = Promise.allSettled([ahead, done]).then(() => {
      this.#underWay--;
      if (this.#lines.get(name) === end) this.#lines.delete(name);
    });
    this.#underWay++;
    this.#lines.set(name, end);
    return done;
  }

  async #repeat(update: Update, reserveMs: number): Promise<void> {
    const { cache, key, decide, deadline } = update;
    const { skipLoad, localOnly, skipListeners } = update.options;
    for (let conflicts = 0; ; conflicts++) {
      const { generation } = cache;
      const current = await cache.get(key, { skipLoad, localOnly, skipListeners, ...deadline.options });
      const change = await deadline.race(Promise.resolve(decide(current)), () =>
        timedOut(cache, 'Its function did not return in time.'),
      );
      if (change === 'keep') return;
      if (deadline.remainingMs < reserveMs) throw outOfTime(cache, conflicts);
      // By chance, another cluster could have an entry of the same version.
      if (generation === cache.generation && (await write(update, current, change))) return;

      const backoffMs = this.#jitter.backoffMs(conflicts, MAX_BACKOFF_MS);
      if (deadline.remainingMs - backoffMs < reserveMs) throw outOfTime(cache, conflicts + 1);
      if (backoffMs >= 1) await sleep(this.#clock, Math.floor(backoffMs));
    }
  }
}

interface Update {
  readonly cache: ByteCache;
  readonly key: Uint8Array;
  readonly decide: Decide;
  readonly options: WriteOptions;
  readonly deadline: Deadline;
}

/** Resolves to false if the entry is no longer `current`. */
async function write(
  { cache, key, options, deadline }: Update,
  current: VersionedBytes | undefined,
  change: Uint8Array | 'remove',
): Promise<boolean> {
  const expected = current ? { version: current.version } : 'absent';
  if (change !== 'remove') {
    return (await cache.put(key, change, expected, { ...options, ...deadline.options })) !== undefined;
  }
  const { lifespan: _lifespan, maxIdle: _maxIdle, ...removal } = options;
  // Removing an absent key changes nothing here, and so takes effect at the read whatever the answer. It is sent all
  // the same, since other members of an invalidation cache may hold the key.
  return (await cache.remove(key, expected, { ...removal, ...deadline.options })) || current === undefined;
}

function outOfTime(cache: ByteCache, conflicts: number): NotAppliedError {
  return timedOut(cache, conflicts > 0 ? `Other writers came first ${conflicts} times.` : 'No time was left to write.');
}

function timedOut(cache: ByteCache, why: string): NotAppliedError {
  return new NotAppliedError(`The write to '${cache.name}' was not applied: it timed out. ${why}`);
}
