import { median, printTable, range, whole } from '../measure.ts';
import { startTessera } from '../systems.ts';
import { ACCOUNTS, Bank, type Setup, type Turn } from './bank.ts';

const CONCURRENCIES = [4, 16, 64, 256, 1024];
const USUAL_CONCURRENCY = 64;
/** Four JVMs on two cores take minutes to compile their hot code. */
const WARM_UP_TURNS = { tessera: 4, infinispan: 48 };
const TRIALS = 3;
const ROUNDS = 9;
const TARGET = 1;

interface Choice {
  readonly setup: Setup;
  readonly inFlight: number;
}

/** Each system finds its best setup and concurrency. Then they take turns, and the ratio is taken round by round. */
export async function transfers(durationMs: number): Promise<void> {
  const sides = [
    await prepare(Bank.onTessera(await startTessera(3)), WARM_UP_TURNS.tessera, durationMs),
    await prepare(await Bank.onInfinispan(), WARM_UP_TURNS.infinispan, durationMs),
  ].map((side) => ({ ...side, turns: [] as Turn[] }));
  for (let round = 0; round < ROUNDS; round++) {
    for (const { bank, setup, inFlight, turns } of round % 2 ? sides.toReversed() : sides) {
      turns.push(await bank.takeTurn(setup, { inFlight, durationMs }));
    }
  }

  printTable(
    `Transfers between two of ${whole(ACCOUNTS)} accounts, median of ${ROUNDS} rounds`,
    ['system', 'setup', 'in flight', 'transfers/s', 'range', 'conflicts', 'client CPU, µs each', 'server CPU, µs each'],
    sides.map(({ bank, setup, inFlight, turns }) => {
      const rates = turns.map(({ rate }) => rate);
      const each = (part: keyof Turn): number => median(turns.map((turn) => turn[part] / turn.committed));
      return [
        bank.name,
        setup.name,
        whole(inFlight),
        whole(median(rates)),
        range(rates),
        `${(100 * each('conflicts')).toFixed(2)}%`,
        whole(1000 * each('clientCpuMs')),
        whole(1000 * each('serverCpuMs')),
      ];
    }),
  );
  const ratios = sides[0]!.turns.map(({ rate }, round) => rate / sides[1]!.turns[round]!.rate);
  const spread = `${Math.min(...ratios).toFixed(2)}–${Math.max(...ratios).toFixed(2)}`;
  const verdict = median(ratios) >= TARGET ? 'met' : 'MISSED';
  console.log(
    `\nTessera against Infinispan: ${median(ratios).toFixed(2)}× (${spread}). Target ≥ ${TARGET}×: ${verdict}.`,
  );

  const totals = [];
  for (const { bank } of sides) {
    for (const setup of bank.setups) totals.push({ bank, setup, surplus: await bank.surplus(setup) });
    await bank.stop();
  }
  printTable(
    'The sum of all balances afterwards',
    ['system', 'setup', 'total'],
    totals.map(({ bank, setup, surplus }) => [bank.name, setup.name, surplus ? `OFF BY ${whole(surplus)}` : 'kept']),
  );
  if (totals[0]!.surplus !== 0) throw new Error('Tessera has not kept the total.');
}

async function prepare(bank: Bank, warmUpTurns: number, durationMs: number): Promise<Choice & { bank: Bank }> {
  await bank.openAccounts();
  const usual = bank.setups.map((setup) => ({ setup, inFlight: USUAL_CONCURRENCY }));
  const warmUp = async (choices: readonly Choice[], turns: number): Promise<void> => {
    const rates: string[] = [];
    for (let turn = 0; turn < turns; turn++) {
      const { setup, inFlight } = choices[turn % choices.length]!;
      rates.push(whole((1000 * (await bank.transfer(setup, { inFlight, durationMs })).inTime) / durationMs));
    }
    console.log(`\n${bank.name}, transfers/s while warming up: ${rates.join('  ')}`);
  };
  await warmUp(usual, warmUpTurns);
  const { setup } = await fastest(bank, usual, durationMs);
  const choice = await fastest(
    bank,
    CONCURRENCIES.map((inFlight) => ({ setup, inFlight })),
    durationMs,
  );
  await warmUp([choice], warmUpTurns / 4);
  return { bank, ...choice };
}

async function fastest(bank: Bank, choices: readonly Choice[], durationMs: number): Promise<Choice> {
  if (choices.length === 1) return choices[0]!;
  const trials = choices.map((choice) => ({ ...choice, rates: [] as number[] }));
  for (let trial = 0; trial < TRIALS; trial++) {
    for (const { setup, inFlight, rates } of trial % 2 ? trials.toReversed() : trials) {
      rates.push((await bank.takeTurn(setup, { inFlight, durationMs })).rate);
    }
  }
  printTable(
    `${bank.name}: median of ${TRIALS} trials`,
    ['setup', 'in flight', 'transfers/s', 'range'],
    trials.map(({ setup, inFlight, rates }) => [setup.name, whole(inFlight), whole(median(rates)), range(rates)]),
  );
  return trials.reduce((best, trial) => (median(trial.rates) > median(best.rates) ? trial : best));
}
