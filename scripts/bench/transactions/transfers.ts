import { median, printTable, range, whole } from '../measure.ts';
import { startTessera } from '../systems.ts';
import { ACCOUNTS, Bank, type Setup, type Turn } from './bank.ts';

const CONCURRENCIES = [4, 16, 64, 256, 1024];
const USUAL_CONCURRENCY = 64;
/** Four JVMs on two cores take minutes to compile their hot code, so warming up goes on until they have. */
const WARM_UP = { inFlight: 16, turnsInAStage: 4, maxStages: 25, compilerShare: 0.03 };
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
    await prepare(Bank.onTessera(await startTessera(3)), durationMs),
    await prepare(await Bank.onInfinispan(), durationMs),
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
        percent(each('conflicts')),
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
  const compiling = compilerShare(sides[1]!.turns);
  const caveat =
    compiling > 2 * WARM_UP.compilerShare ? ' Infinispan was NOT WARM, so the ratio flatters Tessera.' : '';
  console.log(`The JVMs' compilers took ${percent(compiling)} of Infinispan's CPU time in these rounds.${caveat}`);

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

async function prepare(bank: Bank, durationMs: number): Promise<Choice & { bank: Bank }> {
  await bank.openAccounts();
  const everySetup = (inFlight: number): Choice[] => bank.setups.map((setup) => ({ setup, inFlight }));
  await warmUp(bank, everySetup(WARM_UP.inFlight), durationMs);
  const { setup } = await fastest(bank, everySetup(USUAL_CONCURRENCY), durationMs);
  const choice = await fastest(
    bank,
    CONCURRENCIES.map((inFlight) => ({ setup, inFlight })),
    durationMs,
  );
  await warmUp(bank, [choice], durationMs);
  return { bank, ...choice };
}

async function warmUp(bank: Bank, choices: readonly Choice[], durationMs: number): Promise<void> {
  console.log(`\nWarming up ${bank.name}`);
  for (let stage = 0; stage < WARM_UP.maxStages; stage++) {
    const turns: Turn[] = [];
    for (let turn = 0; turn < WARM_UP.turnsInAStage; turn++) {
      const { setup, inFlight } = choices[turn % choices.length]!;
      turns.push(await bank.takeTurn(setup, { inFlight, durationMs }));
    }
    const share = compilerShare(turns);
    const compiling = share > 0 ? `, with ${percent(share)} of the CPU time in the JVMs' compilers` : '';
    console.log(`${turns.map(({ rate }) => whole(rate)).join('  ')} transfers/s${compiling}`);
    if (share <= WARM_UP.compilerShare) return;
  }
}

function compilerShare(turns: readonly Turn[]): number {
  const total = (part: keyof Turn): number => turns.reduce((sum, turn) => sum + turn[part], 0);
  return total('compilerMs') / (total('clientCpuMs') + total('serverCpuMs'));
}

function percent(share: number): string {
  return `${(100 * share).toFixed(1)}%`;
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
