import assert from 'node:assert/strict';
import type { Caller } from '../grid.ts';
import { type Key, lostAt } from './keys.ts';
import type { Attempt } from './teller.ts';
import type { Tools, Trade } from './trade.ts';

/** So little that accounts often run empty. An empty one is removed, so that absence is read, and comes back. */
const OPENING_BALANCE = 3;

interface Bank {
  readonly accounts: readonly Key[];
  readonly writers: Attempt[];
  readonly audits: { attempt: Attempt; balances: number[] }[];
  /** From when its accounts cannot all be absent. */
  openedAt: number;
}

/** Transfers between a few accounts, whose total must hold in every committed read of them all. */
export class Banks implements Trade {
  readonly #tools: Tools;
  readonly #banks: Bank[] = [];

  constructor(tools: Tools) {
    this.#tools = tools;
  }

  act(caller: Caller): Promise<unknown> {
    const { random, terms } = this.#tools;
    let bank = this.#banks.at(-1);
    if (!bank || bank.accounts.some(({ breaks }) => breaks.length > 0)) bank = this.#found();
    if (bank.openedAt === Infinity && random.chance(0.5)) return this.#open(caller, bank);
    return random.chance(0.35) ? this.#audit(caller, bank, terms()) : this.#transfer(caller, bank);
  }

  async readAll(caller: Caller): Promise<void> {
    for (const bank of this.#banks) assert.equal((await this.#audit(caller, bank, {})).outcome, 'committed');
  }

  check(): number {
    let judged = 0;
    for (const bank of this.#banks) {
      const { accounts, audits, openedAt } = bank;
      const soundUntil = Math.min(...accounts.map(lostAt), tornAt(bank));
      for (const { attempt, balances } of audits) {
        if (attempt.end >= soundUntil || attempt.breaksSpanned > 0) continue;
        const total = balances.reduce((sum, balance) => sum + balance);
        judged++;
        if (total === accounts.length * OPENING_BALANCE || (total === 0 && attempt.start <= openedAt)) continue;
        const seen = accounts.map(({ name }, at) => `${name}=${balances[at]}`).join(' ');
        assert.fail(`A bank's total is wrong: ${attempt.name} read ${seen} from ${attempt.start} to ${attempt.end}`);
      }
    }
    return judged;
  }

  #found(): Bank {
    const { keys, random } = this.#tools;
    const accounts = Array.from({ length: random.int(2, 6) }, () => keys.fresh('account'));
    this.#banks.push({ accounts, writers: [], audits: [], openedAt: Infinity });
    return this.#banks.at(-1)!;
  }

  async #open(caller: Caller, bank: Bank): Promise<void> {
    const { teller, terms } = this.#tools;
    const { outcome, end } = await teller.transact(caller, terms(), async (attempt) => {
      bank.writers.push(attempt);
      if ((await balancesOf(attempt, bank.accounts)).some((balance) => balance > 0)) return;
      for (const account of bank.accounts) await attempt.set(account, `${OPENING_BALANCE}`);
    });
    if (outcome === 'committed') bank.openedAt = Math.min(bank.openedAt, end);
  }

  #transfer(caller: Caller, bank: Bank): Promise<unknown> {
    const { teller, terms, random } = this.#tools;
    const from = random.pick(bank.accounts);
    const to = random.pick(bank.accounts.filter((account) => account !== from));
    const most = random.int(1, 2 * OPENING_BALANCE);
    return teller.transact(caller, terms(), async (attempt) => {
      bank.writers.push(attempt);
      // One after the other and in no agreed order, so that pessimistic transfers deadlock.
      const [has] = await balancesOf(attempt, [from]);
      if (has === 0) return;
      const [holds] = await balancesOf(attempt, [to]);
      const amount = Math.min(has, most);
      await attempt.set(from, has === amount ? undefined : `${has - amount}`);
      await attempt.set(to, `${holds + amount}`);
    });
  }

  async #audit(caller: Caller, { accounts, audits }: Bank, terms: object): Promise<Attempt> {
    const { teller, random } = this.#tools;
    const groups = random.chance(0.5) ? [accounts] : accounts.map((account) => [account]);
    let balances: number[] = [];
    const attempt = await teller.transact(caller, terms, async (attempt) => {
      balances = [];
      for (const group of groups) balances.push(...(await balancesOf(attempt, group)));
    });
    if (attempt.outcome === 'committed') audits.push({ attempt, balances });
    return attempt;
  }
}

function balancesOf(attempt: Attempt, accounts: readonly Key[]): Promise<number[]> {
  return Promise.all(accounts.map(async (account) => Number((await attempt.get(account)) ?? 0)));
}

/** A shared store lacks prepared writes. That may leave a transfer in part, but not one whose caller was told its outcome. */
function tornAt({ writers }: Bank): number {
  const inDoubt = writers.filter(({ outcome }) => outcome === 'unknown');
  const breaks = inDoubt.flatMap(({ keys, start }) =>
    [...keys].flatMap((key) => key.breaks.filter(({ at }) => at >= start)),
  );
  return Math.min(...breaks.map(({ at }) => at));
}
