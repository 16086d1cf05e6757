import type { ByteCache } from '../calls/byte-cache.ts';
import { type CallOptions, checkCallOptions } from '../calls/call-options.ts';
import { encodeCall } from '../calls/compute-call.ts';
import { InvalidArgumentError } from '../errors.ts';
import { limits } from '../limits.ts';
import { wrapText } from '../schema/metadata-cache.ts';
import { CounterFunction, decodeOutcome, type Outcome, wrapInteger } from './calls.ts';
import type { CounterRange } from './settings.ts';
import { type CounterState, decodeCounter, encodeCounter } from './state.ts';

/**
 * One counter in a given cache. Each call is one operation, so it is linearizable and takes effect at most once. A bound
 * is an outcome here and no error. Changing a counter that is not there rejects with `CounterNotFoundError`.
 */
export class ByteCounter {
  readonly cache: ByteCache;
  readonly name: string;
  readonly key: Uint8Array;

  constructor(cache: ByteCache, name: string) {
    this.cache = cache;
    this.name = name;
    this.key = keyOfCounter(name);
  }

  /** Resolves to false if it exists. */
  async create(range: CounterRange, options?: CallOptions): Promise<boolean> {
    const state = encodeCounter({ ...range, value: range.initialValue, reached: undefined });
    return (await this.cache.put(this.key, state, 'absent', checked(options))) !== undefined;
  }

  async read(options?: CallOptions): Promise<CounterState | undefined> {
    const found = await this.cache.get(this.key, checked(options));
    return found && decodeCounter(found.value);
  }

  /** Gives the new value. */
  add(delta: bigint, options?: CallOptions): Promise<Outcome> {
    return this.#invoke(CounterFunction.add, [['delta', wrapInteger(delta)]], options);
  }

  /** Sets the value if it is `expected`, or if that is undefined. Gives the value that it met. */
  swap(expected: bigint | undefined, value: bigint, options?: CallOptions): Promise<Outcome> {
    const params: [string, Uint8Array][] = [['value', wrapInteger(value)]];
    if (expected !== undefined) params.push(['expected', wrapInteger(expected)]);
    return this.#invoke(CounterFunction.swap, params, options);
  }

  async reset(options?: CallOptions): Promise<void> {
    await this.#invoke(CounterFunction.reset, [], options);
  }

  async #invoke(name: string, params: [string, Uint8Array][], options: CallOptions | undefined): Promise<Outcome> {
    return decodeOutcome(await this.cache.invoke(this.key, encodeCall(name, new Map(params)), checked(options)));
  }
}

export function keyOfCounter(name: string): Uint8Array {
  if (typeof name === 'string' && name.length > 0 && name.length <= limits.counterNameLength) return wrapText(name);
  throw new InvalidArgumentError(`A counter's name is a string of 1 to ${limits.counterNameLength} characters.`);
}

/** The cache would also take a lifespan, or leave out listeners. */
function checked(options: CallOptions | undefined): CallOptions | undefined {
  if (options !== undefined) checkCallOptions(options);
  return options;
}
