// What a client process can be asked to do. Inputs and results travel as JSON.
import { type Cache, type Counter, type Grid, NotAppliedError } from '../../../client/index.ts';
import { messageOf } from '../../../proto/errors.ts';
import type { ListStep } from '../../support/cycles.ts';
import type { Key, Terms } from './protocol.ts';

export class Session {
  readonly grid: Grid;
  readonly #caches: ReadonlyMap<string, Cache<string, unknown>>;
  readonly #counters = new Map<string, Counter>();

  constructor(grid: Grid, caches: ReadonlyMap<string, Cache<string, unknown>>) {
    this.grid = grid;
    this.#caches = caches;
  }

  async get<Value>(key: Key, absent: Value, options?: Terms): Promise<Value> {
    const [cache, name] = key.split('/');
    return ((await this.#caches.get(cache!)!.get(name!, options)) as Value | undefined) ?? absent;
  }

  async put(key: Key, value: unknown, options?: Terms): Promise<void> {
    const [cache, name] = key.split('/');
    await this.#caches.get(cache!)!.put(name!, value, options);
  }

  async list(key: Key, options?: Terms): Promise<string[]> {
    return (await this.get(key, '', options)).split(' ').slice(1);
  }

  async counter(name: string): Promise<Counter> {
    const counter =
      this.#counters.get(name) ??
      // Whether or not this has made the counter, the increment has not been sent.
      (await this.grid.getOrCreateCounter(name).catch((error) => {
        throw error.code === 'OUTCOME_UNKNOWN' ? new NotAppliedError(messageOf(error)) : error;
      }));
    this.#counters.set(name, counter);
    return counter;
  }
}

export const PROGRAMS = {
  /** Moves no more than there is. */
  transfer: (session: Session, { from, to, amount }: { from: Key; to: Key; amount: number }, terms: Terms) =>
    session.grid.transaction(async () => {
      const [source, target] = await Promise.all([session.get(from, 0), session.get(to, 0)]);
      const moved = Math.min(source, amount);
      await session.put(from, source - moved);
      await session.put(to, target + moved);
    }, terms),

  /** One key after another, so that others have time to commit in between. */
  readNumbers: (session: Session, keys: readonly Key[], terms: Terms) =>
    session.grid.transaction(async () => {
      const numbers: number[] = [];
      for (const key of keys) numbers.push(await session.get(key, 0));
      return numbers;
    }, terms),

  /** Reads each list, and appends to some. Resolves to the steps of the attempt that committed. */
  useLists: (session: Session, plan: readonly { key: Key; append?: string }[], terms: Terms) =>
    session.grid.transaction(async () => {
      const steps: ListStep[] = [];
      for (const { key, append } of plan) {
        const read = await session.list(key);
        steps.push({ key, read });
        if (append === undefined) continue;
        await session.put(key, ['', ...read, append].join(' '));
        steps.push({ key, append });
      }
      return steps;
    }, terms),

  increment: (session: Session, key: Key, terms: Terms) =>
    session.grid.transaction(async () => {
      const next = (await session.get(key, 0)) + 1;
      await session.put(key, next);
      return next;
    }, terms),

  /** With plain puts, which wait for any lock, and then in a transaction, which conflicts with any. */
  async overwrite(session: Session, { keys, value }: { keys: readonly Key[]; value: number }, terms: Terms) {
    await Promise.all(keys.map((key) => session.put(key, value, terms)));
    await session.grid.transaction(() => Promise.all(keys.map((key) => session.put(key, value))), terms);
  },

  getList: (session: Session, key: Key, terms: Terms) => session.list(key, terms),

  incrementCounter: async (session: Session, name: string, terms: Terms) =>
    Number(await (await session.counter(name)).increment(terms)),

  readCounters: (session: Session, names: readonly string[], terms: Terms) =>
    Promise.all(names.map(async (name) => Number(await (await session.counter(name)).get(terms)))),
};
