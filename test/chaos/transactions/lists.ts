import type { SeededRandom } from '../../simulation/world/random.ts';
import { findAnomaly, type ListStep, type ListTransaction } from '../../support/cycles.ts';
import type { Key } from './protocol.ts';
import { type Answer, type Ask, type Demand, inBatches, keyOf, type Subject } from './subject.ts';

const HOT_LISTS = 24;
/** Every read is kept whole, so a list is retired after this many tries. */
const APPENDS_PER_LIST = 40;
const OUTCOMES = { ok: 'committed', 'not-applied': 'notApplied', unknown: 'unknown' } as const;

/** Transactions read lists and append to them, beside plain reads, and the whole must be strictly serializable. */
export class Lists implements Subject {
  readonly name = 'The lists';
  readonly activities = [
    { name: 'list transactions', transactional: true, perform: (ask: Ask) => this.#use(ask) },
    { name: 'plain reads of lists', transactional: false, perform: (ask: Ask) => this.#read(ask) },
  ];
  readonly keys: Key[] = [];
  readonly #hot = Array.from({ length: HOT_LISTS }, () => this.#newList());
  readonly #history: ListTransaction[] = [];
  readonly #random: SeededRandom;

  constructor(random: SeededRandom) {
    this.#random = random;
  }

  async inspect(demand: Demand): Promise<void> {
    for (const keys of inBatches(this.keys)) {
      const answer = await demand(
        'useLists',
        keys.map((key) => ({ key })),
      );
      this.#note(answer, answer.result);
    }
  }

  findFlaw(): string | undefined {
    return findAnomaly(this.#history);
  }

  async #use(ask: Ask): Promise<void> {
    const plan = Array.from({ length: this.#random.int(2, 4) }, () => this.#step());
    const answer = await ask('useLists', plan);
    const appends = plan.flatMap(({ key, append }) => (append === undefined ? [] : { key, append }));
    this.#note(answer, answer.outcome === 'ok' ? answer.result : appends);
  }

  async #read(ask: Ask): Promise<void> {
    const { key } = this.#random.pick(this.#hot);
    const answer = await ask('getList', key);
    if (answer.outcome === 'ok') this.#note(answer, [{ key, read: answer.result }]);
  }

  #step(): { key: Key; append?: string } {
    const position = this.#random.int(0, HOT_LISTS - 1);
    if (this.#hot[position]!.appends >= APPENDS_PER_LIST) this.#hot[position] = this.#newList();
    const list = this.#hot[position]!;
    return this.#random.chance(0.6) ? { key: list.key, append: `${++list.appends}` } : { key: list.key };
  }

  #newList(): { readonly key: Key; appends: number } {
    const key = keyOf('list', this.keys.length);
    this.keys.push(key);
    return { key, appends: 0 };
  }

  #note({ name, start, end, outcome }: Answer<unknown>, steps: readonly ListStep[]): void {
    this.#history.push({ name, start, end, outcome: OUTCOMES[outcome], steps });
  }
}
