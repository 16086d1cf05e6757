import assert from 'node:assert/strict';
import { findAnomaly, type ListStep, type ListTransaction } from '../../support/cycles.ts';
import type { Caller } from '../grid.ts';
import { type Key, lostAt, valueFor } from './keys.ts';
import type { Attempt } from './teller.ts';
import type { Tools, Trade } from './trade.ts';

/** Keys are replaced often, since only a fresh one is read as absent. */
const LONGEST_LIST = 12;

const listOf = (value: string | undefined): string[] => value?.split(',') ?? [];

/** Reads of a few lists and appends to them, in transactions and by plain calls. All must fit one serial order. */
export class Lists implements Trade {
  readonly #tools: Tools;
  readonly #byName = new Map<string, Key>();
  readonly #current: Key[];
  readonly #history = new Map<Attempt, ListStep[]>();
  readonly #swaps = new Set<Attempt>();
  readonly #full = new Set<Key>();
  #elements = 0;

  constructor(tools: Tools) {
    this.#tools = tools;
    this.#current = Array.from({ length: tools.random.pick([2, 4, 8]) }, () => this.#fresh());
  }

  act(caller: Caller): Promise<unknown> {
    const { teller, terms, random } = this.#tools;
    if (random.chance(0.1)) return teller.call(caller, (attempt) => this.#read(attempt, this.#pick()));
    if (random.chance(0.1)) return this.#evict(caller, this.#pick());
    if (random.chance(0.15)) return this.#swap(caller, this.#pick());
    const plan = Array.from({ length: random.int(1, 4) }, () => ({ key: this.#pick(), appends: random.chance(0.5) }));
    return teller.transact(caller, terms(), async (attempt) => {
      for (const { key, appends } of plan) {
        const list = await this.#read(attempt, key);
        if (appends) await attempt.set(key, this.#extended(attempt, key, list));
      }
    });
  }

  /** Nothing changes any more, so these reads count as one. */
  async readAll(caller: Caller): Promise<void> {
    const keys = [...this.#byName.values()].filter((key) => lostAt(key) === Infinity);
    const reads = (attempt: Attempt) => Promise.all(keys.map((key) => this.#read(attempt, key)));
    assert.equal((await this.#tools.teller.call(caller, reads)).outcome, 'committed');
  }

  check(): number {
    const history = [...this.#history].flatMap(([attempt, steps]) => this.#promised(attempt, steps));
    const anomaly = findAnomaly(history);
    if (anomaly) assert.fail(anomaly);
    return history.filter(({ outcome }) => outcome === 'committed').length;
  }

  /**
   * What the manual promises of an attempt. If one of its segments lost every copy meanwhile, it need only be whole and
   * isolated within each segment. Its caller must still have been told the truth about those that kept their data.
   */
  #promised(attempt: Attempt, steps: readonly ListStep[]): ListTransaction[] {
    const { name, start, end, keys } = attempt;
    const broken = attempt.breaksSpanned > 0;
    // A plain call's result is lost with the copies, so its retry is judged afresh.
    const outcome =
      broken && this.#swaps.has(attempt) && attempt.outcome === 'notApplied' ? 'unknown' : attempt.outcome;
    const isLost = (key: Key) => lostAt(key) <= end && lostAt(key) < Infinity;
    if (!broken && ![...keys].some(isLost)) return [{ name, start, end, outcome, steps }];
    return [...new Set([...keys].map(({ place }) => place))].map((place) => ({
      name: `${name} in ${place}`,
      start,
      end,
      outcome: [...keys].some((key) => key.place === place && isLost(key)) ? 'unknown' : outcome,
      steps: steps.filter((step) => {
        const key = this.#byName.get(step.key)!;
        return key.place === place && !('read' in step && isLost(key));
      }),
    }));
  }

  async #swap(caller: Caller, key: Key): Promise<void> {
    const { teller, terms } = this.#tools;
    const options = { timeoutMs: terms().timeoutMs };
    let list: string[] = [];
    const { outcome } = await teller.call(caller, async (attempt) => {
      list = await this.#read(attempt, key);
    });
    if (outcome !== 'committed') return;
    await teller.call(caller, async (attempt) => {
      this.#swaps.add(attempt);
      this.#note(attempt, { key: key.name, read: list });
      const expected = list.length === 0 ? 'absent' : { value: valueFor(key, list.join()) };
      const value = valueFor(key, this.#extended(attempt, key, list));
      return (await attempt.cacheOf(key).put(key.bytes, value, expected, options)) !== undefined;
    });
  }

  /** Over a store, this changes nothing that a reader could tell. */
  async #evict(caller: Caller, key: Key): Promise<void> {
    if (this.#tools.stored) await this.#tools.teller.call(caller, (attempt) => attempt.cacheOf(key).evict(key.bytes));
  }

  async #read(attempt: Attempt, key: Key): Promise<string[]> {
    const read = listOf(await attempt.get(key));
    this.#note(attempt, { key: key.name, read });
    if (read.length >= LONGEST_LIST) this.#full.add(key);
    return read;
  }

  #extended(attempt: Attempt, key: Key, list: readonly string[]): string {
    const append = `${++this.#elements}`;
    this.#note(attempt, { key: key.name, append });
    return [...list, append].join();
  }

  #note(attempt: Attempt, step: ListStep): void {
    this.#history.set(attempt, [...(this.#history.get(attempt) ?? []), step]);
  }

  #pick(): Key {
    const at = this.#tools.random.int(0, this.#current.length - 1);
    if (this.#full.has(this.#current[at]) || lostAt(this.#current[at]) < Infinity) this.#current[at] = this.#fresh();
    return this.#current[at];
  }

  #fresh(): Key {
    const key = this.#tools.keys.fresh('list');
    this.#byName.set(key.name, key);
    return key;
  }
}
