import {
  type Cache,
  type CallOptions,
  NotAppliedError,
  OutcomeUnknownError,
  type ValueWithMetadata,
} from '../../client/index.ts';
import type { SeededRandom } from '../simulation/world/random.ts';
import { CACHES, type CacheName } from './caches.ts';
import type { Client } from './client.ts';
import type { Call, History, Outcome } from './history.ts';
import type { Journal } from './journal.ts';
import { keepPace } from './pace.ts';

const CALLS_PER_SECOND = 2000;
const HOT_KEYS_PER_CACHE = 10;
const TIMEOUTS_MS = [100, 300, 300, 1000, 1000, 1000, 4000, 15_000];
const FINAL_READS_AT_ONCE = 100;

// Checking a key takes time exponential in the calls that overlap, and a write of unknown outcome overlaps all later
// ones. So a key is retired when it reaches either of these.
const CALLS_PER_KEY = 1000;
const UNKNOWN_PER_KEY = 4;

interface Key {
  readonly cache: CacheName;
  readonly name: string;
  /**
   * A client has at most one read and one write under way on a key. They are counted apart so that a client whose
   * writes hang on a deposed primary goes on reading from it.
   */
  readonly readers: Set<Client>;
  readonly writers: Set<Client>;
  calls: number;
  unknown: number;
  /** The latest read by anyone, for conditional writes to aim at. */
  seen?: ValueWithMetadata<string>;
}

type Answer = Pick<Call, 'value' | 'version' | 'applied'>;

interface Request extends Pick<Call, 'op' | 'value' | 'expected' | 'version'> {
  send(cache: Cache<string, string>, options: CallOptions): Promise<Answer>;
}

/** Clients that contend for a few keys at a steady rate, and never write the same value twice. */
export class Workload {
  readonly #clients: readonly Client[];
  readonly #history: History;
  readonly #journal: Journal;
  readonly #random: SeededRandom;
  readonly #keys: Key[] = [];
  readonly #hot: Key[];
  #values = 0;

  constructor(clients: readonly Client[], history: History, journal: Journal, random: SeededRandom) {
    this.#clients = clients;
    this.#history = history;
    this.#journal = journal;
    this.#random = random;
    this.#hot = (Object.keys(CACHES) as CacheName[]).flatMap((cache) =>
      Array.from({ length: HOT_KEYS_PER_CACHE }, () => this.#newKey(cache)),
    );
  }

  /** Resolves when the last call has ended. */
  run(signal: AbortSignal, perSecond = CALLS_PER_SECOND): Promise<void> {
    const pace = { perSecond, patienceMs: 2 * Math.max(...TIMEOUTS_MS) };
    return keepPace(pace, this.#journal, signal, () => this.#callAtRandom());
  }

  /** Reads every key that was ever used, which exposes a write that was lost after its key had gone cold. */
  async readAll(): Promise<void> {
    for (let first = 0; first < this.#keys.length; first += FINAL_READS_AT_ONCE) {
      const keys = this.#keys.slice(first, first + FINAL_READS_AT_ONCE);
      const reads = keys.map((key) => this.#call(this.#random.pick(this.#clients), key, read(key), {}));
      const unread = keys[(await Promise.all(reads)).findIndex((outcome) => outcome !== 'ok')];
      if (unread) return this.#journal.fail(`${unread.cache}/${unread.name} cannot be read though all is healed.`);
    }
  }

  async #callAtRandom(): Promise<void> {
    const random = this.#random;
    const client = random.pick(this.#clients);
    const key = this.#hotKey(random.int(0, this.#hot.length - 1));
    const reads = random.chance(0.45);
    const busy = reads ? key.readers : key.writers;
    if (busy.has(client)) return;
    key.calls++;
    busy.add(client);
    const request = reads ? random.pick([read, readWithVersion])(key) : random.pick(writes(key, `v${++this.#values}`));
    if ((await this.#call(client, key, request, { timeoutMs: random.pick(TIMEOUTS_MS) })) === 'unknown') key.unknown++;
    busy.delete(client);
  }

  async #call(client: Client, key: Key, { send, ...request }: Request, options: CallOptions): Promise<Outcome> {
    let outcome: Outcome = 'ok';
    let answer: Answer = {};
    // Rounded outwards, so that the recorded span covers the true one.
    const start = Math.floor(this.#journal.now * 1e6);
    try {
      answer = await client.use(key.cache, (cache) => send(cache, options));
    } catch (error) {
      outcome = error instanceof NotAppliedError ? 'not-applied' : 'unknown';
      if (outcome === 'unknown' && !(error instanceof OutcomeUnknownError)) {
        this.#journal.fail(`${request.op} by ${client.name} failed with ${error}`);
      }
    }
    const end = Math.ceil(this.#journal.now * 1e6);
    const where = { key: `${key.cache}/${key.name}`, client: client.name };
    this.#history.record({ ...where, ...request, ...answer, start, end, outcome });
    return outcome;
  }

  #hotKey(position: number): Key {
    const { cache, calls, unknown } = this.#hot[position]!;
    if (calls >= CALLS_PER_KEY || unknown >= UNKNOWN_PER_KEY) this.#hot[position] = this.#newKey(cache);
    return this.#hot[position]!;
  }

  #newKey(cache: CacheName): Key {
    const name = `k${this.#keys.length}`;
    const key: Key = { cache, name, readers: new Set(), writers: new Set(), calls: 0, unknown: 0 };
    this.#keys.push(key);
    return key;
  }
}

function read({ name }: Key): Request {
  return { op: 'get', send: async (cache, options) => ({ value: await cache.get(name, options) }) };
}

function readWithVersion(key: Key): Request {
  const send: Request['send'] = async (cache, options) => {
    const found = await cache.getWithMetadata(key.name, options);
    key.seen = found ?? key.seen;
    return found ?? {};
  };
  return { op: 'getWithMetadata', send };
}

function writes({ name, seen }: Key, value: string): Request[] {
  const write = (
    request: Omit<Request, 'send'>,
    send: (cache: Cache<string, string>, options: CallOptions) => Promise<boolean>,
  ): Request => ({ ...request, send: async (cache, options) => ({ applied: await send(cache, options) }) });

  const blind = [
    write({ op: 'put', value }, (cache, options) => cache.put(name, value, options).then(() => true)),
    write({ op: 'putIfAbsent', value }, (cache, options) => cache.putIfAbsent(name, value, options)),
    write({ op: 'replaceIfPresent', value }, (cache, options) => cache.replaceIfPresent(name, value, options)),
    write({ op: 'remove' }, (cache, options) => cache.remove(name, options)),
  ];
  if (seen === undefined) return blind;
  const { value: expected, version } = seen;
  return [
    ...blind,
    write({ op: 'replace', value, expected }, (cache, options) => cache.replace(name, expected, value, options)),
    write({ op: 'replaceWithVersion', value, expected, version }, (cache, options) =>
      cache.replaceWithVersion(name, value, version, options),
    ),
    write({ op: 'removeWithVersion', expected, version }, (cache, options) =>
      cache.removeWithVersion(name, version, options),
    ),
  ];
}
