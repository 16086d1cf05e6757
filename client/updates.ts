import type { ByteCache } from '../proto/calls/byte-cache.ts';
import {
  checkCallOptions,
  REMOVE_OPTIONS,
  type RemoveOptions,
  type WriteOptions,
} from '../proto/calls/call-options.ts';
import type { Change } from '../proto/calls/updater.ts';
import { InvalidArgumentError } from '../proto/errors.ts';
import { shown } from '../proto/values/value-errors.ts';
import { convert } from './codec.ts';
import type { Coders } from './formats.ts';
import type { Session } from './session.ts';

/** What a remapping returns to leave the entry as it is. */
export const KEEP = Symbol('keep');

/** Typed read-modify-write. Whatever cannot be decoded or encoded fails the call before it has changed anything. */
export class Updates<K, V> {
  readonly #session: Session;
  readonly #bytes: ByteCache;
  readonly #coders: Coders;

  constructor(session: Session, bytes: ByteCache, coders: Coders) {
    this.#session = session;
    this.#bytes = bytes;
    this.#coders = coders;
  }

  /** Stores the value, and resolves to the one before. */
  exchange(key: K, value: V, when: 'always' | 'present', options?: WriteOptions): Promise<V | undefined> {
    return this.#session.run(async () => {
      const [name, next] = await Promise.all([
        this.#encode('key', key, options),
        this.#encode('value', value, options),
      ]);
      return this.#update(name, (before) => (before !== undefined || when === 'always' ? next : 'keep'), options);
    });
  }

  /** Removes the entry, and resolves to its value. */
  take(key: K, options?: RemoveOptions): Promise<V | undefined> {
    return this.#session.run(async () => {
      if (options !== undefined) checkCallOptions(options, REMOVE_OPTIONS);
      return this.#update(await this.#encode('key', key, options), () => 'remove', options);
    });
  }

  /** Resolves to the value after. `remap` is built around the user's function, which is checked here. */
  compute(
    key: K,
    usersFunction: unknown,
    remap: (value: V | undefined) => unknown,
    options?: WriteOptions,
  ): Promise<V | undefined> {
    return this.#session.run(async () => {
      if (typeof usersFunction !== 'function') {
        throw new InvalidArgumentError(`Expected a function that computes the value, not ${shown(usersFunction)}.`);
      }
      let after: V | undefined;
      const decide = async (before: V | undefined): Promise<Change> => {
        const next = await remap(before);
        after = next === KEEP ? before : ((next ?? undefined) as V | undefined);
        if (next === KEEP) return 'keep';
        return after === undefined ? 'remove' : this.#encode('value', after, options);
      };
      await this.#update(await this.#encode('key', key, options), decide, options);
      return after;
    });
  }

  /** Resolves to the value before. */
  async #update(
    key: Uint8Array,
    decide: (value: V | undefined) => Change | Promise<Change>,
    options: WriteOptions | undefined,
  ): Promise<V | undefined> {
    let before: V | undefined;
    await this.#bytes.update(
      key,
      async (current) => {
        before = current && (await this.#decode(current.value, options));
        return decide(before);
      },
      options,
    );
    return before;
  }

  #encode(role: keyof Coders, given: K | V, options: WriteOptions | undefined): Promise<Uint8Array> {
    return convert(this.#session, options, (schemas) => this.#coders[role].encode(given, schemas));
  }

  #decode(stored: Uint8Array, options: WriteOptions | undefined): Promise<V> {
    return convert(this.#session, options, (...how) => this.#coders.value.decode(stored, ...how) as V);
  }
}
