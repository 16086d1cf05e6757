import assert from 'node:assert/strict';
import { ByteCounter } from '../../../proto/counters/byte-counter.ts';
import { defineCounter } from '../../../proto/counters/settings.ts';
import { CounterNotFoundError } from '../../../proto/errors.ts';
import type { Caller } from '../grid.ts';
import { type Key, lostAt } from './keys.ts';
import type { Attempt } from './teller.ts';
import type { Tools, Trade } from './trade.ts';

interface Tally {
  readonly key: Key;
  /** With the value that each was told. */
  readonly increments: Map<Attempt, number | undefined>;
  created: boolean;
  final?: number;
}

const counterFor = (attempt: Attempt, key: Key) => new ByteCounter(attempt.cacheOf(key), key.name);

/** Increments of a counter, each of which must count once, and be told a value of its own. */
export class Tallies implements Trade {
  readonly #tools: Tools;
  readonly #tallies: Tally[] = [];

  constructor(tools: Tools) {
    this.#tools = tools;
  }

  act(caller: Caller): Promise<unknown> {
    const { teller, keys, terms } = this.#tools;
    if (this.#tallies.every(({ key }) => lostAt(key) < Infinity))
      this.#tallies.push({ key: keys.fresh('counter'), increments: new Map(), created: false });
    const tally = this.#tallies.at(-1)!;
    const options = { timeoutMs: terms().timeoutMs };
    return teller.call(caller, async (attempt) => {
      const counter = counterFor(attempt, tally.key);
      if (!tally.created) {
        await counter.create(defineCounter({}), options);
        tally.created = true;
        return true;
      }
      tally.increments.set(attempt, undefined);
      try {
        tally.increments.set(attempt, Number((await counter.add(1n, options)).value));
        return true;
      } catch (error) {
        if (error instanceof CounterNotFoundError && lostAt(tally.key) < Infinity) return false;
        throw error;
      }
    });
  }

  async readAll(caller: Caller): Promise<void> {
    for (const tally of this.#tallies.filter(({ key, created }) => created && lostAt(key) === Infinity)) {
      const { outcome } = await this.#tools.teller.call(caller, async (attempt) => {
        tally.final = Number((await counterFor(attempt, tally.key).read())!.value);
      });
      assert.equal(outcome, 'committed');
    }
  }

  check(): number {
    return this.#tallies.reduce((judged, tally) => judged + checkTally(tally), 0);
  }
}

function checkTally({ key, increments, final }: Tally): number {
  const complain = (flaw: string) => assert.fail(`A counter is not exact: ${key.name} ${flaw}`);
  const told = [...increments]
    .filter(([{ outcome, end }]) => outcome === 'committed' && end < lostAt(key))
    .map(([{ start, end }, value]) => ({ start, end, value: value! }))
    .sort((a, b) => a.value - b.value);
  let latestStart = 0;
  for (const [at, { start, end, value }] of told.entries()) {
    if (value === told[at - 1]?.value) complain(`gave ${value} twice`);
    if (end < latestStart) complain(`gave a lower value after ${value}`);
    latestStart = Math.max(latestStart, start);
  }
  if (final === undefined) return told.length;

  const least = Math.max(told.length, told.at(-1)?.value ?? 0);
  let most = 0;
  // A shared store does not keep results, so a call that spans the loss of every copy may count again.
  for (const attempt of increments.keys()) most += attempt.outcome === 'notApplied' ? 0 : 1 + attempt.breaksSpanned;
  if (final < least || final > most) complain(`is ${final}, and not from ${least} to ${most}`);
  return told.length;
}
