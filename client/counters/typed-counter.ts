import type { CallOptions } from '../../proto/calls/call-options.ts';
import type { ByteCounter } from '../../proto/counters/byte-counter.ts';
import type { FoundCounter } from '../../proto/counters/directory.ts';
import { type CounterStorage, checkInt64 } from '../../proto/counters/settings.ts';
import { type CounterState, decodeCounter, noSuchCounter } from '../../proto/counters/state.ts';
import { CounterBoundError, InvalidArgumentError } from '../../proto/errors.ts';
import { withoutUndefined } from '../../proto/options.ts';
import { CacheEvents } from '../events/cache-events.ts';
import type { CacheEvent, CacheSubscription, EntryEvent, GapEvent } from '../events/listener-api.ts';
import { eventTypesIn } from '../events/options.ts';
import { codersFor } from '../formats.ts';
import type { Session } from '../session.ts';
import type { Counter, CounterEvent, CounterValue } from './counter-api.ts';

const CACHE_EVENT = { changed: 'modified', dropped: 'removed', gap: 'gap' } as const;
const EVENTS = Object.keys(CACHE_EVENT) as CounterEvent['type'][];
const RAW_VALUES = codersFor({ value: 'raw' });

/** Checks the figures on the way to a `ByteCounter`, and makes errors of its bounds. */
export class TypedCounter implements Counter {
  readonly name: string;
  readonly #session: Session;
  readonly #bytes: ByteCounter;
  readonly #storage: CounterStorage;

  constructor(session: Session, { counter, definition }: FoundCounter) {
    this.name = counter.name;
    this.#session = session;
    this.#bytes = counter;
    this.#storage = definition.storage;
  }

  async get(options?: CallOptions): Promise<CounterValue> {
    return natural((await this.#read(options)).value);
  }

  async add(delta: CounterValue, options?: CallOptions): Promise<CounterValue> {
    this.#session.checkOpen();
    const { value, bound } = await this.#bytes.add(checkInt64(delta, 'delta'), options);
    if (bound === undefined) return natural(value);
    throw new CounterBoundError(
      `Adding ${delta} would take the counter '${this.name}' past its ${bound} bound. It has stopped at ${value}.`,
    );
  }

  increment(options?: CallOptions): Promise<CounterValue> {
    return this.add(1, options);
  }

  decrement(options?: CallOptions): Promise<CounterValue> {
    return this.add(-1, options);
  }

  async compareAndSet(expected: CounterValue, next: CounterValue, options?: CallOptions): Promise<boolean> {
    const wanted = checkInt64(expected, 'expected');
    return (await this.#swap(wanted, next, options)) === wanted;
  }

  async compareAndSwap(expected: CounterValue, next: CounterValue, options?: CallOptions): Promise<CounterValue> {
    return natural(await this.#swap(checkInt64(expected, 'expected'), next, options));
  }

  async getAndSet(next: CounterValue, options?: CallOptions): Promise<CounterValue> {
    return natural(await this.#swap(undefined, next, options));
  }

  async reset(options?: CallOptions): Promise<void> {
    this.#session.checkOpen();
    return this.#bytes.reset(options);
  }

  async settings(): ReturnType<Counter['settings']> {
    const { initialValue, lowerBound, upperBound } = await this.#read(undefined);
    return withoutUndefined({
      initialValue: natural(initialValue),
      lowerBound: lowerBound === undefined ? undefined : natural(lowerBound),
      upperBound: upperBound === undefined ? undefined : natural(upperBound),
      storage: this.#storage,
    });
  }

  async on<Type extends CounterEvent['type']>(
    events: Type | readonly Type[],
    listener: (event: Extract<CounterEvent, { type: Type }>) => unknown,
  ): Promise<CacheSubscription> {
    const types = eventTypesIn<CounterEvent['type']>(events, EVENTS).map((type) => CACHE_EVENT[type]);
    if (typeof listener !== 'function') throw new InvalidArgumentError('A listener must be a function.');
    const hear = (heard: CacheEvent): unknown => {
      const event = eventOf(this.name, heard as EntryEvent | GapEvent);
      return event && listener(event as Extract<CounterEvent, { type: Type }>);
    };
    const source = new CacheEvents(this.#session, this.#bytes.cache.name, RAW_VALUES);
    return source.on(types, hear, { filter: { keys: [this.name] } });
  }

  async #read(options: CallOptions | undefined): Promise<CounterState> {
    this.#session.checkOpen();
    const state = await this.#bytes.read(options);
    if (state === undefined) throw noSuchCounter(this.#bytes.key);
    return state;
  }

  async #swap(expected: bigint | undefined, next: CounterValue, options: CallOptions | undefined): Promise<bigint> {
    this.#session.checkOpen();
    const { value, bound } = await this.#bytes.swap(expected, checkInt64(next, 'next'), options);
    if (bound === undefined) return value;
    throw new CounterBoundError(
      `${next} is past the ${bound} bound of the counter '${this.name}', which is ${value}. Nothing was changed.`,
    );
  }
}

/** Undefined for a write that only notes that a bound has been met. */
function eventOf(counter: string, event: EntryEvent | GapEvent): CounterEvent | undefined {
  if (event.type === 'gap') return { type: 'gap', counter, reason: event.reason };
  const valueIn = (stored: unknown): CounterValue => natural(decodeCounter(stored as Uint8Array).value);
  const previous = valueIn(event.previous);
  if (event.type === 'removed') return { type: 'dropped', counter, previous };
  const value = valueIn(event.value);
  return value === previous ? undefined : { type: 'changed', counter, previous, value };
}

function natural(value: bigint): CounterValue {
  return Number.isSafeInteger(Number(value)) ? Number(value) : value;
}
