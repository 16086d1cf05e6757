import { shuffled } from '../../../cluster/runtime/random.ts';
import type { SeededRandom } from '../../simulation/world/random.ts';
import type { Key } from './protocol.ts';
import { type Ask, type Demand, keyOf, type Subject } from './subject.ts';

/** Several, so that the locks of one dead client do not stop all transfers. */
const BANKS = 8;
const ACCOUNTS = 5;
const BALANCE = 1000;

/** Money moves among the accounts of a bank, and every committed read of them all must find the same total. */
export class Banks implements Subject {
  readonly name = 'The banks';
  readonly activities = [
    { name: 'transfers', transactional: true, perform: (ask: Ask) => this.#transfer(ask) },
    { name: 'audits', transactional: true, perform: (ask: Ask) => this.#audit(ask, this.#anyBank()) },
  ];
  readonly #banks = Array.from({ length: BANKS }, (_, bank) =>
    Array.from({ length: ACCOUNTS }, (_, account) => keyOf(`bank${bank}-`, account)),
  );
  readonly keys = this.#banks.flat();
  readonly #random: SeededRandom;
  #flaw: string | undefined;

  constructor(random: SeededRandom) {
    this.#random = random;
  }

  async open(demand: Demand): Promise<void> {
    await demand('overwrite', { keys: this.keys, value: BALANCE });
  }

  async inspect(demand: Demand): Promise<void> {
    for (const accounts of this.#banks) await this.#audit(demand, accounts);
  }

  findFlaw(): string | undefined {
    return this.#flaw;
  }

  #transfer(ask: Ask): Promise<unknown> {
    const [from, to] = this.#anyBank();
    return ask('transfer', { from: from!, to: to!, amount: this.#random.int(1, BALANCE / 4) });
  }

  async #audit(ask: Ask, accounts: readonly Key[]): Promise<void> {
    const answer = await ask('readNumbers', accounts);
    if (answer.outcome !== 'ok') return;
    const total = answer.result.reduce((sum, balance) => sum + balance, 0);
    if (total === ACCOUNTS * BALANCE) return;
    this.#flaw ??= `${answer.name} found ${total} and not ${ACCOUNTS * BALANCE} in ${accounts}: ${answer.result}`;
  }

  /** In any order, so that pessimistic transactions deadlock. */
  #anyBank(): Key[] {
    return shuffled(this.#random, this.#random.pick(this.#banks));
  }
}
