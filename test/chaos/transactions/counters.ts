import type { SeededRandom } from '../../simulation/world/random.ts';
import type { Key } from './protocol.ts';
import { type Activity, type Ask, type Demand, inBatches, keyOf, type Subject } from './subject.ts';

const HOT_COUNTERS = 4;
/** Each increment of unknown outcome could hide a lost or doubled one, so a counter is retired at either of these. */
const UNKNOWN_PER_COUNTER = 2;
const INCREMENTS_PER_COUNTER = 100;

const SORTS = {
  transactional: { name: 'The counters in transactions', increment: 'increment', read: 'readNumbers' },
  atomic: { name: 'The atomic counters', increment: 'incrementCounter', read: 'readCounters' },
} as const;

interface Counter {
  /** For an atomic counter, its name. */
  readonly key: Key;
  /** What the acknowledged increments returned. */
  readonly returned: Set<number>;
  unknown: number;
}

/** Every increment counts once if it was acknowledged, never if it was refused, and at most once otherwise. */
export class Counters implements Subject {
  readonly name: string;
  readonly activities: readonly Activity[];
  readonly #sort: keyof typeof SORTS;
  readonly #all: Counter[] = [];
  readonly #hot = Array.from({ length: HOT_COUNTERS }, () => this.#newCounter());
  readonly #random: SeededRandom;
  #flaw: string | undefined;

  constructor(sort: keyof typeof SORTS, random: SeededRandom) {
    const transactional = sort === 'transactional';
    const name = transactional ? 'increments' : 'atomic increments';
    this.name = SORTS[sort].name;
    this.activities = [{ name, transactional, perform: (ask) => this.#increment(ask) }];
    this.#sort = sort;
    this.#random = random;
  }

  get keys(): Key[] {
    return this.#sort === 'transactional' ? this.#all.map(({ key }) => key) : [];
  }

  /** Makes the cache of the atomic counters, so that the first fault finds it with all its copies. */
  open(demand: Demand): Promise<void> {
    return this.inspect(demand);
  }

  async inspect(demand: Demand): Promise<void> {
    for (const counters of inBatches(this.#all)) {
      const { result } = await demand(
        SORTS[this.#sort].read,
        counters.map(({ key }) => key),
      );
      for (const [at, { key, returned, unknown }] of counters.entries()) {
        const [value, highest] = [result[at]!, Math.max(0, ...returned)];
        if (value >= returned.size && value >= highest && value <= returned.size + unknown) continue;
        this.#flaw ??= `${key} is ${value} after ${returned.size} acknowledged increments, up to ${highest}, and ${unknown} of unknown outcome`;
      }
    }
  }

  findFlaw(): string | undefined {
    return this.#flaw;
  }

  async #increment(ask: Ask): Promise<void> {
    const counter = this.#anyCounter();
    const { key, returned } = counter;
    const floor = Math.max(0, ...returned);
    const answer = await ask(SORTS[this.#sort].increment, key);
    if (answer.outcome === 'unknown') counter.unknown++;
    if (answer.outcome !== 'ok') return;
    const { name, result } = answer;
    if (returned.has(result)) this.#flaw ??= `${name} was the second increment of ${key} to return ${result}`;
    if (result <= floor) this.#flaw ??= `${name} raised ${key} to ${result}, though it had already reached ${floor}`;
    returned.add(result);
  }

  #anyCounter(): Counter {
    const position = this.#random.int(0, HOT_COUNTERS - 1);
    const { returned, unknown } = this.#hot[position]!;
    if (returned.size >= INCREMENTS_PER_COUNTER || unknown >= UNKNOWN_PER_COUNTER)
      this.#hot[position] = this.#newCounter();
    return this.#hot[position]!;
  }

  #newCounter(): Counter {
    const counter = { key: keyOf('counter', this.#all.length), returned: new Set<number>(), unknown: 0 };
    this.#all.push(counter);
    return counter;
  }
}
