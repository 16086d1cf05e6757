import { CACHES, type CacheName } from '../caches.ts';
import type { InputOf, Key, Program, Reply, ResultOf } from './protocol.ts';

const CACHE_NAMES = Object.keys(CACHES) as CacheName[];
const KEYS_IN_A_BATCH = 100;

/** The times are the harness's own, in microseconds, and so cover the true span of the call. */
export type Answer<Result> = Reply<Result> & { readonly name: string; readonly start: number; readonly end: number };

export type Ask = <Name extends Program>(program: Name, input: InputOf<Name>) => Promise<Answer<ResultOf<Name>>>;

/** For a cluster without faults, where any outcome but success fails the run. */
export type Demand = <Name extends Program>(
  program: Name,
  input: InputOf<Name>,
) => Promise<Answer<ResultOf<Name>> & { readonly outcome: 'ok' }>;

export interface Activity {
  readonly name: string;
  /** Whether it is a transaction, and so comes both optimistic and pessimistic. */
  readonly transactional: boolean;
  perform(ask: Ask): Promise<unknown>;
}

/** Some data, what clients do to it, and the rule that it must keep. */
export interface Subject {
  readonly name: string;
  readonly activities: readonly Activity[];
  /** Every key that it has used. */
  readonly keys: readonly Key[];
  open?(demand: Demand): Promise<void>;
  /** Reads it all at rest. */
  inspect(demand: Demand): Promise<void>;
  /** The first breach of its rule, if any. */
  findFlaw(): string | undefined;
}

/** Neighbours are in different caches. */
export function keyOf(name: string, index: number): Key {
  return `${CACHE_NAMES[index % CACHE_NAMES.length]!}/${name}${index}`;
}

export function* inBatches<T>(items: readonly T[]): Generator<T[]> {
  for (let first = 0; first < items.length; first += KEYS_IN_A_BATCH) yield items.slice(first, first + KEYS_IN_A_BATCH);
}
